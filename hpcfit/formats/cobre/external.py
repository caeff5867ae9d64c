"""The tables of external scenarios. Each replaces the statistics of its quantity, if training draws from it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hpcfit.formats.cobre.configuration import CONFIG, scheme_of
from hpcfit.formats.cobre.stages import STAGES, StageFile
from hpcfit.formats.context import ReadContext
from hpcfit.formats.tables import Column, find_table, read_table
from hpcfit.hydrothermal.external import ExternalValues, ScenarioNode
from hpcfit.model.faults import stage_list


class ExternalTable(NamedTuple):
    """The name of a quantity in the configuration, and the stem and the columns of its table."""

    quantity: str
    stem: str
    id_column: str
    value_column: str


EXTERNAL_INFLOWS = ExternalTable("inflow", "scenarios/external_inflow_scenarios", "hydro_id", "value_m3s")
EXTERNAL_LOADS = ExternalTable("load", "scenarios/external_load_scenarios", "bus_id", "value_mw")
EXTERNAL_SOURCES = ExternalTable("ncs", "scenarios/external_ncs_scenarios", "ncs_id", "availability_factor")


def is_external(config: dict[str, Any] | None, kind: ExternalTable) -> bool:
    """Tell whether the case's training draws this quantity from its table."""
    return bool(scheme_of(config, kind.quantity) == "external")


def read_external(
    context: ReadContext, kind: ExternalTable, ids: Sequence[int], stages: StageFile, nodes: Sequence[ScenarioNode]
) -> ExternalValues | None:
    """Read one table for the entities with these rising ids, or return None with a fault."""
    files = find_table(context, kind.stem)
    if not files:
        place = f"training.scenario_source.{kind.quantity}.scheme"
        context.error(CONFIG, place, f'it is "external", and there is no table {kind.stem}')
        return None
    errors_before = context.error_count
    keys = ("stage_id", "scenario_id", kind.id_column)
    table = read_table(context, files, [*(Column(key, "id") for key in keys), Column(kind.value_column)]).unique_by(
        *keys
    )
    table.refuse(~np.isin(table[kind.id_column], ids), kind.id_column, "the case has no such entity")
    if context.error_count > errors_before or not stages.is_complete:
        return None

    stage_ids = np.array([stage.id for stage in stages.stages])
    table = table.take(np.isin(table["stage_id"], stage_ids))
    scenario_ids, scenarios = np.unique(table["scenario_id"], return_inverse=True)
    values = np.full((len(scenario_ids), len(ids), len(stage_ids)), np.nan)
    places = scenarios, np.searchsorted(ids, table[kind.id_column]), np.searchsorted(stage_ids, table["stage_id"])
    values[places] = table[kind.value_column]
    external = ExternalValues(scenario_ids=scenario_ids, values=values)
    _check_is_whole(context, table.file, kind, external, ids, stage_ids.tolist())
    for node in nodes:
        has_scenario = external.is_in_stage[scenario_ids == node.scenario_id, node.stage].any()
        if node.scenario_id is not None and not has_scenario:
            cause = f"{table.file} has no scenario {node.scenario_id} in stage {stage_ids[node.stage]}"
            context.error(STAGES, "policy_graph.nodes", cause)
    return None if context.error_count > errors_before else external


def _check_is_whole(
    context: ReadContext,
    file: str,
    kind: ExternalTable,
    external: ExternalValues,
    ids: Sequence[int],
    stage_ids: list[int],
) -> None:
    """Note a stage with no rows, and a scenario that lacks an entity which another has in the same stage."""
    is_in_stage = external.is_in_stage > 0
    empty_ids = np.array(stage_ids)[~is_in_stage.any(axis=0)].tolist()
    if empty_ids and len(ids):
        context.error(file, "", f"no scenario for {stage_list(empty_ids)}")
    is_given = np.isfinite(external.values)
    is_lacking = is_in_stage[:, None, :] & is_given.any(axis=0) & ~is_given
    if is_lacking.any():
        scenario, entity, stage = np.argwhere(is_lacking)[0]
        which = f"{kind.id_column} {ids[entity]} in stage {stage_ids[stage]}"
        context.error(file, "", f"scenario {external.scenario_ids[scenario]} has no row for {which}")
