"""The mean inflows of a periodic autoregressive (PAR) model whose coefficients the case gives.

Statement. With μ and s the seasonal mean and standard deviation, and no noise,

    a_t = μ_t + Σ_l ψ_l · (a_(t−l) − μ_(t−l)),     ψ_l = coefficient(t, l) · s_t / s_(t−l)

An annual component adds its coefficient · s_t / (12 · its own deviation) to each of ψ_1 to ψ_12. A lag before the study
takes the statistics of its stage before the study, or else of a stage in the same season. With neither, its own
coefficient drops out, and the annual component takes its μ for 0.

Source: Maceira and Damázio (2006) for the model. The rules are those that Cobre 0.18 and Novomodelo 0.23 follow.
"""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from hpcfit.formats.cobre.boundary import RECENT_INFLOWS, mean_over, read_windows
from hpcfit.formats.cobre.history import SeasonalStatistics
from hpcfit.formats.cobre.hydros import HydroFile
from hpcfit.formats.cobre.plant_tables import read_plant_table
from hpcfit.formats.context import ReadContext
from hpcfit.formats.tables import Column, find_table
from hpcfit.hydrothermal.history import InflowHistory
from hpcfit.model.arrays import Floats
from hpcfit.model.study import Stage

COEFFICIENTS = "scenarios/inflow_ar_coefficients"
ANNUAL_COMPONENT = "scenarios/inflow_annual_component"
MOST_LAGS = 24
_MONTHS = 12


def has_coefficients(context: ReadContext) -> bool:
    """Tell whether the case gives a PAR model."""
    return bool(find_table(context, COEFFICIENTS) or find_table(context, ANNUAL_COMPONENT))


def months_before(first: Stage) -> list[Stage]:
    """Return the calendar months that lags can reach before a stage, the earliest first, with the ids up to -1."""
    assert first.start is not None
    edges = np.datetime64(first.start, "M") + np.arange(-MOST_LAGS, 1)
    moments: list[datetime] = edges.astype("datetime64[s]").tolist()
    return [Stage(id=lag - MOST_LAGS, start=moments[lag], end=moments[lag + 1]) for lag in range(MOST_LAGS)]


def autoregressive_means_m3s(
    context: ReadContext,
    hydros: HydroFile,
    stages: Sequence[Stage],
    statistics: SeasonalStatistics,
    history: InflowHistory | None,
) -> Floats:
    """Return the means by plant and stage. `statistics` covers `months_before` the study, and then its stages."""
    plant_ids = sorted(hydros.places)
    before = months_before(stages[0])
    mean_m3s, std_m3s = (_with_same_season(values, [*before, *stages]) for values in statistics)
    weights = _weights(context, hydros, stages, std_m3s)
    if weights.any() and not all(map(_is_calendar_month, stages)):
        (file,) = (find_table(context, COEFFICIENTS) or find_table(context, ANNUAL_COMPONENT))[:1]
        context.unsupported(file, "", "autoregressive inflows on stages that are not calendar months")
        return mean_m3s[:, MOST_LAGS:]

    past_m3s = _past_inflows_m3s(context, plant_ids, before, history)
    deviations_m3s = np.zeros(mean_m3s.shape)
    deviations_m3s[:, :MOST_LAGS] = np.nan_to_num(past_m3s - np.nan_to_num(mean_m3s[:, :MOST_LAGS]))
    is_unknown = np.isnan(past_m3s)
    for plant in np.flatnonzero((is_unknown[:, ::-1] & (weights[:, 0] != 0)).any(axis=1)).tolist():
        cause = "no recent inflow and no history covers a month that its PAR model needs, so the mean stands for it"
        context.warn(COEFFICIENTS, "", cause, plant=plant_ids[plant])
    for stage in range(len(stages)):
        latest_first = deviations_m3s[:, stage : stage + MOST_LAGS][:, ::-1]
        deviations_m3s[:, stage + MOST_LAGS] = np.sum(weights[:, stage] * latest_first, axis=1)
    return np.asarray((mean_m3s + deviations_m3s)[:, MOST_LAGS:])


def _is_calendar_month(stage: Stage) -> bool:
    month = np.datetime64(stage.start, "M")
    return bool(month == np.datetime64(stage.start) and month + 1 == np.datetime64(stage.end))


def _with_same_season(values: Floats, stages: Sequence[Stage]) -> Floats:
    """Fill in each month before the study that has no value from the first stage of the study in the same month."""
    values = values.copy()
    months = [stage.start.month if stage.start else 0 for stage in stages]
    for position in range(MOST_LAGS):
        if months[position] in months[MOST_LAGS:]:
            same_season = values[:, months.index(months[position], MOST_LAGS)]
            values[:, position] = np.where(np.isnan(values[:, position]), same_season, values[:, position])
    return values


def _weights(context: ReadContext, hydros: HydroFile, stages: Sequence[Stage], std_m3s: Floats) -> Floats:
    """Return ψ by plant, stage and lag."""
    plant_ids, stage_ids = sorted(hydros.places), [stage.id for stage in stages]
    weights = np.zeros((len(plant_ids), len(stages), MOST_LAGS))

    columns = [
        Column("stage_id", "id"),
        Column("lag", "id"),
        Column("coefficient"),
        Column("residual_std_ratio", optional=True),
    ]
    table = read_plant_table(context, hydros, COEFFICIENTS, columns).unique_by("hydro_id", "stage_id", "lag")
    is_in_reach = (table["lag"] >= 1) & (table["lag"] <= MOST_LAGS)
    table.refuse(~is_in_reach, "lag", "out of range", f"1 to {MOST_LAGS}")
    table = table.take(is_in_reach & np.isin(table["stage_id"], stage_ids) & np.isin(table["hydro_id"], plant_ids))
    plants, positions = np.searchsorted(plant_ids, table["hydro_id"]), np.searchsorted(stage_ids, table["stage_id"])
    own_m3s = std_m3s[plants, positions + MOST_LAGS]
    lagged_m3s = std_m3s[plants, positions + MOST_LAGS - table["lag"]]
    has_no_variance = (lagged_m3s == 0) | ~(own_m3s > 0)
    table.refuse(has_no_variance, "coefficient", "a stage that it joins has no std_m3s above 0")
    ratios = np.divide(own_m3s, lagged_m3s, out=np.zeros(len(table)), where=~has_no_variance & (lagged_m3s > 0))
    weights[plants, positions, table["lag"] - 1] = table["coefficient"] * ratios

    columns = [Column("stage_id", "id"), Column("annual_coefficient"), Column("annual_std_m3s")]
    columns.append(Column("annual_mean_m3s", optional=True))
    table = read_plant_table(context, hydros, ANNUAL_COMPONENT, columns).unique_by("hydro_id", "stage_id")
    table.refuse(table["annual_std_m3s"] <= 0, "annual_std_m3s", "out of range", "more than 0")
    is_used = np.isin(table["stage_id"], stage_ids) & np.isin(table["hydro_id"], plant_ids)
    table = table.take(is_used & (table["annual_std_m3s"] > 0))
    plants, positions = np.searchsorted(plant_ids, table["hydro_id"]), np.searchsorted(stage_ids, table["stage_id"])
    own_m3s = np.nan_to_num(std_m3s[plants, positions + MOST_LAGS])
    weights[plants, positions, :_MONTHS] += (
        table["annual_coefficient"] * own_m3s / (_MONTHS * table["annual_std_m3s"])
    )[:, None]
    return weights


def _past_inflows_m3s(
    context: ReadContext, plant_ids: Sequence[int], months: Sequence[Stage], history: InflowHistory | None
) -> Floats:
    """Return the inflows by plant and month: the recent ones that the case gives, else the history's, else NaN."""
    past_m3s = np.full((len(plant_ids), len(months)), np.nan)
    recent = read_windows(context, RECENT_INFLOWS)
    for position, month in enumerate(months):
        assert month.start is not None and month.end is not None
        if history is not None:
            past_m3s[:, position] = history.mean_m3s(month.start, month.end)
        for plant, plant_id in enumerate(plant_ids):
            mean_m3s, covered_share = mean_over(recent.get(plant_id, []), month.start, month.end)
            if covered_share > 0:
                past_m3s[plant, position] = mean_m3s
    return past_m3s
