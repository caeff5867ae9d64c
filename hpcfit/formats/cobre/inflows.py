"""The mean local inflows of a case.

They come from the first of these that the case has: external scenarios, a PAR model with given coefficients, seasonal
statistics, or the seasonal means of its history.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hpcfit.formats.cobre.autoregression import MOST_LAGS, autoregressive_means_m3s, has_coefficients, months_before
from hpcfit.formats.cobre.configuration import read_config
from hpcfit.formats.cobre.external import EXTERNAL_INFLOWS, is_external, read_external
from hpcfit.formats.cobre.history import SeasonalStatistics, inflow_history, seasonal_statistics
from hpcfit.formats.cobre.hydros import HydroFile
from hpcfit.formats.cobre.plant_tables import read_plant_table
from hpcfit.formats.cobre.policy_graph import read_nodes, read_policy_graph
from hpcfit.formats.cobre.stages import StageFile
from hpcfit.formats.context import ReadContext
from hpcfit.formats.tables import Column, Table, find_table
from hpcfit.hydrothermal.external import ExternalValues
from hpcfit.model.arrays import Floats
from hpcfit.model.faults import stage_list
from hpcfit.model.study import Stage

INFLOWS = "scenarios/inflow_seasonal_stats"


@dataclass(frozen=True, kw_only=True, eq=False)
class MeanInflows:
    """The means, and what they were taken from.

    Attributes
    ----------
    by_plant_m3s
        By plant id, the inflow in each stage. It may be NaN while a plant is out of service.
    source
        None if the case gives no inflows.
    has_variance
        Whether its statistics have any.
    external
        The scenarios, if they are the source.
    """

    by_plant_m3s: dict[int, Floats]
    source: Literal["external", "autoregression", "statistics", "history"] | None
    has_variance: bool = False
    external: ExternalValues | None = None


def read_inflows(context: ReadContext, hydros: HydroFile, stages: StageFile, history: Table) -> MeanInflows:
    """Read each plant's mean local inflow in each stage. `history` is the table of that name, which may be absent."""
    plant_ids = sorted(hydros.places)
    columns = [Column("stage_id", "id"), Column("mean_m3s"), Column("std_m3s", optional=True)]
    table = read_plant_table(context, hydros, INFLOWS, columns).unique_by("hydro_id", "stage_id")
    table.refuse(table["std_m3s"] < 0, "std_m3s", "out of range", "at least 0")
    if not stages.stages:
        return MeanInflows(by_plant_m3s={}, source=None)

    external_files = find_table(context, EXTERNAL_INFLOWS.stem)
    if external_files and is_external(read_config(context), EXTERNAL_INFLOWS):
        nodes = read_nodes(context, stages, read_policy_graph(context, stages))
        external = read_external(context, EXTERNAL_INFLOWS, plant_ids, stages, nodes)
        if external is None:
            return MeanInflows(by_plant_m3s={}, source="external")
        by_plant_m3s = _by_plant(context, external_files[0], hydros, stages.stages, external.mean(nodes))
        return MeanInflows(by_plant_m3s=by_plant_m3s, source="external", external=external)
    if not table.file and not history.file:
        return MeanInflows(by_plant_m3s={}, source=None)

    errors_before = context.error_count
    periods = [*months_before(stages.stages[0]), *stages.stages]
    if table.file:
        statistics = _given_statistics(table, plant_ids, periods)
    else:
        statistics = seasonal_statistics(history, plant_ids, stages, periods, read_config(context))
    mean_m3s = statistics.mean_m3s[:, MOST_LAGS:]
    is_autoregressive = has_coefficients(context)
    if is_autoregressive:
        record = inflow_history(history, plant_ids)
        mean_m3s = autoregressive_means_m3s(context, hydros, stages.stages, statistics, record)
    source_table = table if table.file else history
    is_whole = source_table.is_complete and context.error_count == errors_before
    return MeanInflows(
        by_plant_m3s=_by_plant(context, source_table.file if is_whole else None, hydros, stages.stages, mean_m3s),
        source="autoregression" if is_autoregressive else "statistics" if table.file else "history",
        has_variance=bool(np.any(statistics.std_m3s[:, MOST_LAGS:] > 0)),
    )


def _given_statistics(table: Table, plant_ids: Sequence[int], stages: Sequence[Stage]) -> SeasonalStatistics:
    stage_ids = [stage.id for stage in stages]
    table = table.take(np.isin(table["stage_id"], stage_ids) & np.isin(table["hydro_id"], plant_ids))
    places = np.searchsorted(plant_ids, table["hydro_id"]), np.searchsorted(stage_ids, table["stage_id"])
    statistics = SeasonalStatistics(*np.full((2, len(plant_ids), len(stages)), np.nan))
    statistics.mean_m3s[places] = table["mean_m3s"]
    statistics.std_m3s[places] = table["std_m3s"]
    return statistics


def _by_plant(
    context: ReadContext, file: str | None, hydros: HydroFile, stages: Sequence[Stage], inflow_m3s: Floats
) -> dict[int, Floats]:
    """Split the inflows by plant id. If they come whole from a file, note where it lacks a plant that is in service."""
    by_plant_m3s = dict(zip(sorted(hydros.places), inflow_m3s.copy(), strict=True))
    for hydro_id, hydro in hydros.valid.items():
        blank_ids = [stages[position].id for position in np.flatnonzero(np.isnan(by_plant_m3s[hydro_id])).tolist()]
        missing_ids = [stage_id for stage_id in blank_ids if hydro.is_in_service(stage_id)]
        if missing_ids and file:
            context.error(file, "", f"no inflow for {stage_list(missing_ids)}", plant=hydro_id)
    return by_plant_m3s
