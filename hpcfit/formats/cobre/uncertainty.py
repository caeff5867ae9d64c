"""Gathers what is random in a case, and says what a dispatch at its means leaves out."""

from collections.abc import Sequence
from typing import Any

from hpcfit.formats.cobre.case import Case
from hpcfit.formats.cobre.configuration import CONFIG
from hpcfit.formats.cobre.external import (
    EXTERNAL_INFLOWS,
    ExternalTable,
    is_external,
    read_external,
)
from hpcfit.formats.cobre.history import inflow_history
from hpcfit.formats.cobre.stages import STAGES
from hpcfit.formats.context import ReadContext
from hpcfit.formats.schema import nested_value
from hpcfit.formats.tables import find_table
from hpcfit.hydrothermal.external import ExternalValues, ScenarioNode
from hpcfit.hydrothermal.uncertainty import Uncertainty
from hpcfit.model.arrays import Floats


class RandomSources:
    """Serves the readers of components with the means of external scenarios, and notes what they find to be random."""

    def __init__(self, case: Case, config: dict[str, Any] | None, nodes: Sequence[ScenarioNode]) -> None:
        self.has_variance = case.inflows.has_variance
        self._case = case
        self._config = config
        self._nodes = nodes
        self._external: dict[str, ExternalValues] = {}

    def external_mean(self, kind: ExternalTable, ids: Sequence[int], is_whole: bool) -> Floats | None:
        """Return the mean by entity and stage, or None unless the quantity is external. The ids may not be whole."""
        if not is_external(self._config, kind) or not ids or not is_whole:
            return None
        external = read_external(self._case.context, kind, ids, self._case.stages, self._nodes)
        if external is None:
            return None
        self._external[kind.quantity] = external
        return external.mean(self._nodes)

    def uncertainty(self) -> Uncertainty:
        """Return all that is random, once the components are read."""
        case, context = self._case, self._case.context
        plant_ids = sorted(case.hydros.places)
        if nested_value(case.stages.document, "scenario_source", "sampling_scheme") == "external":
            feature = f"external scenarios that are chosen here (choose them in {CONFIG})"
            context.unsupported(STAGES, "scenario_source.sampling_scheme", feature)
        if is_external(self._config, EXTERNAL_INFLOWS) and case.inflows.source != "external":
            read_external(context, EXTERNAL_INFLOWS, plant_ids, case.stages, self._nodes)  # to name the missing table

        # A fault in what only `--scenarios` uses does not stop any other dispatch.
        quiet = ReadContext(context.root)
        quiet.plant_labels = context.plant_labels
        inflows = case.inflows.external
        if inflows is None and find_table(quiet, EXTERNAL_INFLOWS.stem):
            inflows = read_external(quiet, EXTERNAL_INFLOWS, plant_ids, case.stages, self._nodes)
            context.hashes.update(quiet.hashes)
        external_faults = quiet.faults
        history = inflow_history(case.history.with_context(quiet), plant_ids)
        return Uncertainty(
            note=self._note(),
            history=history,
            history_faults=quiet.faults[len(external_faults) :],
            nodes=tuple(self._nodes),
            external_inflows=inflows,
            external_loads=self._external.get("load"),
            external_availabilities=self._external.get("ncs"),
            external_faults=external_faults,
        )

    def _note(self) -> str | None:
        case = self._case
        tables = [case.inflows.external, *self._external.values()]
        simplified = []
        if self.has_variance:
            simplified.append("it has variance, so its mean inflows and loads were dispatched")
        if any(table is not None and table.is_in_stage.sum(axis=0).max() > 1 for table in tables) and self._branches():
            simplified.append("its external scenarios were averaged")
        would_estimate = case.history.file and nested_value(self._config, "estimation", "max_order") != 0
        if would_estimate and case.inflows.source in ("statistics", "history"):
            simplified.append("seasonal means stand for the PAR model that its solver would estimate")
        if any(entry.risk_measure not in (None, "expectation") for _, entry in case.stages.entries.values()):
            simplified.append("its risk measure plays no part")
        return f"The case was simplified: {'; '.join(simplified)}." if simplified else None

    def _branches(self) -> bool:
        """Tell whether any stage can take more than one scenario."""
        is_one_path = len(self._nodes) == len(self._case.stages.stages)
        return not is_one_path or any(node.scenario_id is None for node in self._nodes)
