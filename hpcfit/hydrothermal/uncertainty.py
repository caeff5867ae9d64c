"""What is random in a case, and the scenarios that it gives."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfit.hydrothermal.external import ExternalValues, ScenarioNode, ScenarioPath, paths_through
from hpcfit.hydrothermal.history import InflowHistory
from hpcfit.model.arrays import Floats
from hpcfit.model.faults import Fault, InputError
from hpcfit.model.study import Stage

_MOST_PATHS = 100_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario:
    """One course of all that is random. Each array is by entity and stage, and None or NaN leaves a mean in force.

    Attributes
    ----------
    id
        The year in which its history starts, or its id among the case's external scenarios.
    inflow_m3s
        The local inflow of each plant.
    load_mw
        The load of each bus, before the factors of its blocks.
    availability
        The share of each non-controllable source's capacity that is available, likewise.
    """

    id: int
    inflow_m3s: Floats | None = None
    load_mw: Floats | None = None
    availability: Floats | None = None


class ScenarioChoice(NamedTuple):
    """One scenario, before its values are looked up. A historical one has no path."""

    id: int
    probability: float
    path: ScenarioPath | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Uncertainty:
    """What is random in a case.

    Attributes
    ----------
    note
        Says in a line what a dispatch at the means leaves out, or is None if nothing is random.
    history, nodes, external_inflows, external_loads, external_availabilities
        What scenarios can be made of.
    history_faults, external_faults
        What is wrong with those, which matters only if they are asked for.
    """

    note: str | None
    history: InflowHistory | None = None
    nodes: tuple[ScenarioNode, ...] = ()
    external_inflows: ExternalValues | None = None
    external_loads: ExternalValues | None = None
    external_availabilities: ExternalValues | None = None
    history_faults: tuple[Fault, ...] = ()
    external_faults: tuple[Fault, ...] = ()

    def choose(self, which: str, stages: Sequence[Stage]) -> list[ScenarioChoice]:
        """Return the scenarios for these stages in order of id. `which` is "history", "FIRST:LAST" or "external".

        Raises
        ------
        InputError
            If the case has no such scenarios.
        """
        if which == "external":
            return self._external_choices(len(stages))
        years = re.fullmatch(r"(\d{1,4}):(\d{1,4})", which, re.ASCII)
        if which != "history" and not years:
            raise _refusal("unknown value", which, "history, external, or the first and last years, as in 1950:1959")
        covered = self._covered_years(which, stages)
        chosen = [year for year in covered if not years or int(years[1]) <= year <= int(years[2])]
        if not chosen:
            raise _refusal("no sequence starts in these years", which, f"years from {covered[0]} to {covered[-1]}")
        return [ScenarioChoice(year, 1 / len(chosen)) for year in chosen]

    def scenario(self, choice: ScenarioChoice, stages: Sequence[Stage]) -> Scenario:
        """Look up the values of a scenario in all of a study's stages."""
        if choice.path is None:
            assert self.history is not None
            return Scenario(id=choice.id, inflow_m3s=self.history.sequence_m3s(stages, choice.id))
        inflow_m3s, load_mw, availability = (
            None if table is None else table.along(choice.path) for table in self._external_tables
        )
        return Scenario(id=choice.id, inflow_m3s=inflow_m3s, load_mw=load_mw, availability=availability)

    @property
    def _external_tables(self) -> tuple[ExternalValues | None, ...]:
        return self.external_inflows, self.external_loads, self.external_availabilities

    def _covered_years(self, which: str, stages: Sequence[Stage]) -> list[int]:
        """Return the years from which the history covers all the stages, for every plant that it has at all."""
        if any(fault.severity == "error" for fault in self.history_faults):
            raise InputError(*self.history_faults)
        if self.history is None:
            raise _refusal("the case has no history of inflows", which, "a table scenarios/inflow_history")
        history = self.history
        has_record = np.isfinite(history.inflow_m3s).any(axis=1)
        covered = [year for year in history.years if np.isfinite(history.sequence_m3s(stages, year)[has_record]).all()]
        if not covered:
            span = f"{history.years[0]} to {history.years[-1]}"
            cause = f"the history, from {span}, has no stretch without gaps that is as long as the stages"
            raise _refusal(cause, which, "fewer --stages, or a longer history")
        return covered

    def _external_choices(self, stage_count: int) -> list[ScenarioChoice]:
        if any(fault.severity == "error" for fault in self.external_faults):
            raise InputError(*self.external_faults)
        tables = [table for table in self._external_tables if table is not None]
        if not tables:
            raise _refusal(
                "the case has no external scenarios", "external", "a table scenarios/external_inflow_scenarios"
            )
        if not any(node.scenario_id is not None for node in self.nodes):
            ids = np.unique(np.concatenate([table.scenario_ids for table in tables])).tolist()
            return [
                ScenarioChoice(each, 1 / len(ids), ScenarioPath((each,) * stage_count, 1 / len(ids))) for each in ids
            ]

        paths = list(itertools.islice(paths_through(self.nodes), _MOST_PATHS + 1))
        if len(paths) > _MOST_PATHS:
            raise _refusal("the nodes give too many paths", "external", f"at most {_MOST_PATHS:,}, which is the limit")
        probabilities: dict[tuple[int | None, ...], float] = {}  # paths that part only after the last stage are one
        for path in paths:
            first_ids = path.scenario_ids[:stage_count]
            probabilities[first_ids] = probabilities.get(first_ids, 0.0) + path.probability
        return [
            ScenarioChoice(number, probability, ScenarioPath(ids, probability))
            for number, (ids, probability) in enumerate(probabilities.items())
        ]


def in_place_of(means: Floats, values: Floats | None) -> Floats:
    """Return a scenario's values, with the means wherever it has none."""
    return means if values is None else np.where(np.isnan(values), means, values)


def _refusal(cause: str, found: str, expected: str) -> InputError:
    return InputError(Fault("options", cause, "scenarios", found=found, expected=expected))
