"""Evaporation from the reservoirs, which is negative in a month of net rain.

The true rate is the month's depth times the area of the pool. The LP takes the tangent of that at the month's reference
volume, and evaluates it at the period's mean storage v:

    evaporation + missed − exceeded = intercept + slope · v
"""

import functools
from calendar import monthrange
from typing import NamedTuple

import numpy as np

from hpcfit.hydrothermal.components.hydros.operation import HydroOperation
from hpcfit.hydrothermal.components.hydros.water import WaterLp
from hpcfit.hydrothermal.cost_lp import CostLp
from hpcfit.model.arrays import Bools, Floats, Ints
from hpcfit.model.units import HM3_PER_M3S_HOUR

_MM_KM2_PER_M3S_HOUR = 3.6  # 1 m³/s for an hour is 3,600 m³, and 1 mm over 1 km² is 1,000 m³


class _EvaporationTangents(NamedTuple):
    """Evaporation as a straight line in storage, by plant and stage."""

    intercept_m3s: Floats
    slope_m3s_per_hm3: Floats

    def at(self, storage_hm3: Floats) -> Floats:
        return self.intercept_m3s + self.slope_m3s_per_hm3 * storage_hm3


class _EvaporationBounds(NamedTuple):
    """The range of evaporation, and how far it may fall short of its tangent, by plant and stage."""

    min_m3s: Floats
    max_m3s: Floats
    max_missed_m3s: Floats


def add_evaporation(lp: CostLp, operation: HydroOperation, water: WaterLp) -> Ints:
    """Add evaporation to the water balances. Return the column of each block's period, by plant and block, in m³/s."""
    program, calendar, entities, costs = lp.program, lp.calendar, operation.entities, operation.costs
    has_depths = np.array([plant.evaporation_mm is not None for plant in operation.declared], dtype=bool)
    evaporates = operation.is_present & has_depths[:, None]
    tangents = _tangents(lp, operation)
    bounds = _bounds(lp, operation, tangents)

    def add(by_block: bool, where: Bools, start_storage: Ints, end_storage: Ints) -> Ints:
        spread = calendar.by_block if by_block else np.asarray
        grid = lp.block_grid(entities) if by_block else lp.stage_grid(entities)
        add_slack = functools.partial(lp.add_block_slack if by_block else lp.add_stage_slack, where=spread(where))
        columns = program.columns.add(
            "evaporation", grid, spread(bounds.min_m3s), spread(bounds.max_m3s), spread(where)
        )
        most_missed_m3s = spread(bounds.max_missed_m3s)
        missed = add_slack(
            "evaporation missed", "m3/s", entities, cost=costs.evaporation_violation_neg_cost, upper=most_missed_m3s
        )
        exceeded = add_slack("evaporation exceeded", "m3/s", entities, cost=costs.evaporation_violation_pos_cost)

        intercept_m3s = spread(tangents.intercept_m3s)
        rows = program.rows.add("evaporation by area", grid, intercept_m3s, intercept_m3s, spread(where))
        program.add_terms(rows, [columns, missed])
        program.add_terms(rows, exceeded, -1.0)
        program.add_terms(rows, [start_storage, end_storage], -spread(tangents.slope_m3s_per_hm3) / 2)
        return columns

    in_stages = add(False, evaporates & ~calendar.is_chronological, water.incoming_storage, water.final_storage)
    evaporation = calendar.by_block(in_stages)
    if calendar.is_chronological.any():
        in_blocks = add(True, evaporates & calendar.is_chronological, water.start_storage, water.end_storage)
        evaporation = np.where(calendar.by_block(calendar.is_chronological), in_blocks, evaporation)
    program.add_terms(water.balance, evaporation, HM3_PER_M3S_HOUR * calendar.block_hours)
    return evaporation


def _tangents(lp: CostLp, operation: HydroOperation) -> _EvaporationTangents:
    """Find the tangents. A stage takes the depth and the reference volume of the month in which it starts."""
    starts = [stage.start for stage in lp.calendar.stages if stage.start is not None]
    months = np.array([start.month - 1 for start in starts], dtype=np.int64)
    month_days = np.array([monthrange(start.year, start.month)[1] for start in starts])
    month_hours = 24 * month_days

    intercept_m3s = np.zeros(operation.is_present.shape)
    slope_m3s_per_hm3 = np.zeros(operation.is_present.shape)
    for position, plant in enumerate(lp.study.plants):
        declared = operation.declared[position]
        if declared.evaporation_mm is None or plant.area is None:
            continue
        if declared.evaporation_reference_hm3 is None:
            reference_hm3 = np.full(len(months), plant.storage_at(0.5))
        else:
            reference_hm3 = np.array(declared.evaporation_reference_hm3)[months]
        m3s_per_km2 = np.array(declared.evaporation_mm)[months] / (_MM_KM2_PER_M3S_HOUR * month_hours)
        slope = m3s_per_km2 * plant.area.slope_at(reference_hm3)
        slope_m3s_per_hm3[position] = slope
        intercept_m3s[position] = m3s_per_km2 * plant.area.at(reference_hm3) - slope * reference_hm3
    return _EvaporationTangents(intercept_m3s=intercept_m3s, slope_m3s_per_hm3=slope_m3s_per_hm3)


def _bounds(lp: CostLp, operation: HydroOperation, tangents: _EvaporationTangents) -> _EvaporationBounds:
    """Bound evaporation at twice that of a full reservoir, so that its slacks cannot make or lose much water."""
    when_full_m3s = tangents.at(operation.limits.max_storage_hm3)
    largest_m3s = 2 * np.abs(when_full_m3s)
    if not lp.study.rules.has_signed_slack_bounds:
        unlimited = np.full(largest_m3s.shape, np.inf)
        return _EvaporationBounds(min_m3s=-largest_m3s, max_m3s=largest_m3s, max_missed_m3s=unlimited)

    # Evaporation takes the other sign only as far as its tangent does, at the lowest mean storage.
    lowest_final_hm3 = np.where(operation.is_operating, operation.limits.min_storage_hm3, 0.0)
    lowest_incoming_hm3 = np.column_stack((lowest_final_hm3[:, 0], lowest_final_hm3[:, :-1]))
    when_lowest_m3s = tangents.at((lowest_incoming_hm3 + lowest_final_hm3) / 2)
    is_rain = when_full_m3s < 0
    return _EvaporationBounds(
        min_m3s=np.where(is_rain, -largest_m3s, np.minimum(when_lowest_m3s, 0.0)),
        max_m3s=np.where(is_rain, np.maximum(when_lowest_m3s, 0.0), largest_m3s),
        max_missed_m3s=np.where(is_rain, np.maximum(tangents.at(operation.hard_min_storage_hm3), 0.0), np.inf),
    )
