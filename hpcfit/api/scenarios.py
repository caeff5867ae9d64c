"""A dispatch of scenarios: which to solve, which the checkpoint has, and what they give together."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcfit.api.runs import Run
from hpcfit.formats.results import SCENARIO_CHECKPOINT
from hpcfit.formats.scenario_store import ScenarioStore, ScenarioTables
from hpcfit.formats.study import problem_of
from hpcfit.hydrothermal.problem import CostProblem
from hpcfit.hydrothermal.scenario_outcome import summary_of, warnings_of
from hpcfit.hydrothermal.scenarios import ScenarioJob, solve_scenarios
from hpcfit.lp.schedule import ScheduleOptions
from hpcfit.model.faults import Fault, RunError
from hpcfit.model.planes import PlaneSets
from hpcfit.parallel.team import StopRequestedError
from hpcfit.stopping import SignalInterrupt, postponing_signals

_REVISION = 1  # raised whenever the same scenario would give other results


class FinishedScenarios(NamedTuple):
    """The result of all the scenarios. `counts` belongs in the record of the run."""

    summary: dict[str, Any]
    tables: ScenarioTables
    warnings: list[Fault]
    counts: dict[str, int]


class ScenarioRun:
    """The scenarios that a run is to dispatch. Making it raises `InputError` if the case has none such."""

    def __init__(self, run: Run, which: str, options: ScheduleOptions) -> None:
        problem = problem_of(run.study)
        assert isinstance(problem, CostProblem)
        problem.refuse_mismatches()
        self._run = run
        self._problem = problem
        self._options = options
        self._is_external = which == "external"
        self._choices = problem.system.uncertainty.choose(which, run.study.stages[: options.stage_count])

    def solve(self, planes: PlaneSets, folder: Path | None, resume: bool) -> FinishedScenarios:
        """Dispatch every scenario that is not resumed. `folder` is that of the dispatch, which gets the checkpoint.

        Raises
        ------
        InputError
            If no scenario has a schedule.
        RunError
            If the checkpoint cannot be written, or the job is told to stop.
        """
        store = ScenarioStore(None if folder is None else folder / SCENARIO_CHECKPOINT, self._fingerprint(planes))
        if resume:
            with self._run.progress.phase("checkpoint"):
                store.resume([choice.id for choice in self._choices])
        reused_count = len(store.records)
        try:
            self._solve_the_rest(planes, store)
        except (StopRequestedError, SignalInterrupt) as stop:
            message = f"stopped by {stop}"
            if folder is not None and store.records:
                saved = f"{len(store.records):,} of {len(self._choices):,} scenarios"
                message += f"; {saved} are saved, and --resume goes on from them"
            raise RunError(message) from stop

        records = [store.records[choice.id] for choice in self._choices]
        probabilities = {choice.id: choice.probability for choice in self._choices}
        summary = summary_of(records, probabilities, str(self._run.study.path))
        counts = {"scenarios_solved": len(records) - reused_count, "scenarios_reused": reused_count}
        return FinishedScenarios(summary, ScenarioTables(store), warnings_of(records), counts)

    def _solve_the_rest(self, planes: PlaneSets, store: ScenarioStore) -> None:
        progress, options = self._run.progress, self._options
        job = ScenarioJob(
            problem=self._problem,
            planes=planes,
            choices=[choice for choice in self._choices if choice.id not in store.records],
            settings=options.settings,
            refits=options.refits,
            stage_count=options.stage_count,
            lookahead=options.lookahead,
        )
        if not job.choices:
            return
        with progress.phase("scenarios"), closing(solve_scenarios(job, options.executor)) as outcomes:
            progress.advance(len(store.records), len(self._choices))
            for outcome in outcomes:
                with postponing_signals():
                    store.add(outcome)
                progress.advance(len(store.records), len(self._choices))

    def _fingerprint(self, planes: PlaneSets) -> str:
        """Hash all that decides a scenario's result. That includes any change to the study in memory."""
        study = dataclasses.replace(self._run.study, path=Path(), warnings=(), dispatch_input=None)
        options = self._options
        settings = (options.settings.method, options.settings.max_planes)  # the others act only through the planes
        choices = (self._is_external, options.refits or 0, options.stage_count, options.lookahead)
        digest = hashlib.sha256()
        for piece in _pieces((_REVISION, study, planes, settings, choices)):
            digest.update(piece)
        return digest.hexdigest()


def _pieces(value: object) -> Iterator[bytes]:
    """Spell out a value. Unlike a pickle, this is the same in every process."""
    if isinstance(value, PlaneSets):
        yield from _pieces((value.ids, value.counts, value.gathered(np.arange(len(value)))))
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            own = getattr(value, field.name)
            is_default = type(own) is type(field.default) and own == field.default
            if not is_default:  # so that a new field with a default leaves stored checkpoints valid
                yield from _pieces((field.name, own))
    elif isinstance(value, Mapping):
        yield from _pieces([(key, value[key]) for key in sorted(value)])
    elif isinstance(value, set | frozenset):
        yield from _pieces(sorted(value))
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}]".encode()
        for item in value:
            yield from _pieces(item)
    else:
        yield f"{value!r},".encode()
