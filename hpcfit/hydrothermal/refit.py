"""New planes around a dispatched schedule.

Planes that cover a plant's whole box are a compromise everywhere. Once a dispatch has shown where the plant runs, they
can be exact there, at the price of holding nowhere else.

Statement. Each set gets the tangent plane of the exact function at the point of each of its stage's blocks. Power is
concave in turbined flow, so the lowest of those is exact in every block. What is left of the budget goes first to a
plane through the origin, so that no flow gives no power, and then to tangents at other flows.

Source: successive linear programming; see Palacios-Gomez, Lasdon and Engquist (1982).
"""

from typing import NamedTuple

import numpy as np

from hpcfit.hydrothermal.components.hydros.part import HydroLp
from hpcfit.hydrothermal.replay import HydroReplay
from hpcfit.lp.indices import NONE
from hpcfit.model.arrays import Bools, Floats, Ints, starts_of
from hpcfit.model.planes import COEFFICIENTS, CONSTANT, SPILL, STORAGE, TURBINED, PlaneSets
from hpcfit.model.plant import Plant
from hpcfit.physics.states import exact_state

DEFAULT_PLANE_COUNT = 4
_DIFFERENCE_STEP = 1e-4  # of a plant's range of storage or of flow
_SAME_FLOW = 1e-3  # of a plant's largest


class _StagePoints(NamedTuple):
    """Operating points of one plant, by stage and then by point."""

    storage_hm3: Floats
    turbined_m3s: Floats
    lateral_m3s: Floats
    level_m: Floats


def refitted_stages(hydros: HydroLp) -> Bools:
    """Tell, by plant and stage, whether the LP has planes that the exact function can replace."""
    has_known_head = np.array([plant.has_known_head for plant in hydros.study.plants])
    return np.asarray((hydros.turbines.plane_sets != NONE) & has_known_head[:, None])


def refit(hydros: HydroLp, replayed: HydroReplay, planes: PlaneSets, *, plane_count: int, reach: float) -> PlaneSets:
    """Return planes that are exact at the dispatched points. Sets that cannot be refitted are kept.

    Parameters
    ----------
    hydros, replayed, planes
        The hydro part of an LP, the replay of its solution, and the planes that it was built with.
    plane_count
        How many planes each new set has.
    reach
        How far the next schedule may move, as a share of each plant's range. Spare tangents are placed within it.
    """
    study, calendar = hydros.study, hydros.calendar
    blocks, hours = _blocks_by_stage(hydros)
    keys, rows = [], []
    for position, is_refitted in enumerate(refitted_stages(hydros)):
        stages = np.flatnonzero(is_refitted)
        if not len(stages):
            continue
        plant = study.plants[position]
        dispatched = _StagePoints(
            storage_hm3=replayed.mean_storage_hm3[position, blocks[stages]],
            turbined_m3s=replayed.turbined_m3s[position, blocks[stages]],
            lateral_m3s=replayed.lateral_m3s[position, blocks[stages]],
            level_m=study.downstream_level_m(plant)[stages, None],
        )
        keys += [(plant.id, stage_id) for stage_id in calendar.stage_ids[stages].tolist()]
        rows.append(_plant_planes(plant, dispatched, hours[stages], plane_count, reach).reshape(-1, COEFFICIENTS))
    if not keys:
        return planes

    counts = np.full(len(keys), plane_count)
    new = PlaneSets(np.array(keys), starts_of(counts)[:-1], counts, np.zeros_like(counts), np.concatenate(rows))
    return PlaneSets.joined([new, PlaneSets.of((key, planes[key]) for key in planes if key not in new)])


def _blocks_by_stage(hydros: HydroLp) -> tuple[Ints, Floats]:
    """Return each stage's blocks and their hours, the longest first."""
    blocks, hours = hydros.calendar.padded_blocks
    order = np.argsort(-hours, axis=1, kind="stable")
    return np.take_along_axis(blocks, order, axis=1), np.take_along_axis(hours, order, axis=1)


def _plant_planes(plant: Plant, dispatched: _StagePoints, hours: Floats, plane_count: int, reach: float) -> Floats:
    """Return one plant's planes, by stage."""
    max_m3s = plant.max_turbined_m3s
    at_blocks = _tangents(plant, dispatched)
    power_mw = _power_mw(plant, dispatched)
    _tilt_above(at_blocks, dispatched, power_mw, SPILL, dispatched.lateral_m3s, _SAME_FLOW * max_m3s)
    range_hm3 = plant.max_storage_hm3 - plant.min_storage_hm3  # blocks differ in storage if they are chronological
    _tilt_above(at_blocks, dispatched, power_mw, STORAGE, dispatched.storage_hm3, _DIFFERENCE_STEP * range_hm3)

    def mean(values: Floats) -> Floats:
        return np.asarray(np.sum(values * hours, axis=1, keepdims=True) / hours.sum(axis=1, keepdims=True))

    # With more blocks than planes, the longest blocks are served first.
    flow_m3s = mean(dispatched.turbined_m3s)
    step_m3s = np.where(flow_m3s > max_m3s / 2, -1.0, 1.0) * min(reach, 0.5) * max_m3s
    spare_m3s = [flow_m3s + share * step_m3s for share in (0.7, -0.7)]
    spare_m3s += [np.full_like(flow_m3s, share * max_m3s) for share in np.linspace(1.0, 0.0, plane_count + 2)[:-1]]
    spare = _StagePoints(
        storage_hm3=mean(dispatched.storage_hm3),
        turbined_m3s=np.clip(np.hstack(spare_m3s), 0.0, max_m3s),
        lateral_m3s=mean(dispatched.lateral_m3s),
        level_m=dispatched.level_m,
    )
    at_spare_flows = _tangents(plant, spare)
    _lift_above(at_spare_flows, dispatched, power_mw)
    through_origin = _origin_plane(plant, dispatched, reach)

    candidates = np.concatenate([at_blocks, through_origin, at_spare_flows], axis=1)
    flows_m3s = np.hstack([dispatched.turbined_m3s, np.full_like(flow_m3s, -max_m3s), spare.turbined_m3s])
    spills_m3s = np.hstack([dispatched.lateral_m3s, np.broadcast_to(spare.lateral_m3s, candidates.shape[:2])])
    distances_m3s = np.abs(flows_m3s[:, :, None] - flows_m3s[:, None, :])
    spills_m3s = spills_m3s[:, : flows_m3s.shape[1]]
    distances_m3s += np.abs(spills_m3s[:, :, None] - spills_m3s[:, None, :])
    repeats_earlier = np.tril(distances_m3s <= _SAME_FLOW * max_m3s, k=-1).any(axis=2)
    is_idle = flows_m3s == 0  # the plane through the origin is exact there
    chosen = np.argsort(repeats_earlier | is_idle, axis=1, kind="stable")[:, :plane_count]
    return np.take_along_axis(candidates, chosen[:, :, None], axis=1)


def _power_mw(plant: Plant, points: _StagePoints) -> Floats:
    """Return the exact power with no cap, which the LP holds as a bound."""
    return exact_state(plant, *points).uncapped_power_mw


def _tangents(plant: Plant, points: _StagePoints) -> Floats:
    """Return the tangent plane at each point, with the signs that a solver demands."""
    storage_step_hm3 = _DIFFERENCE_STEP * (plant.max_storage_hm3 - plant.min_storage_hm3)
    flow_step_m3s = _DIFFERENCE_STEP * plant.max_turbined_m3s
    power_mw = _power_mw(plant, points)

    def slope(field: str, step: float, least: float, most: float) -> Floats:
        if step == 0:
            return np.zeros(power_mw.shape)
        centre = np.clip(getattr(points, field), least + step, max(most - step, least + step))
        below, above = (_power_mw(plant, points._replace(**{field: centre + sign * step})) for sign in (-1, 1))
        return np.asarray((above - below) / (2 * step))

    planes = np.zeros((*power_mw.shape, COEFFICIENTS))
    planes[..., STORAGE] = np.maximum(slope("storage_hm3", storage_step_hm3, *plant.storage_table_hm3), 0.0)
    planes[..., TURBINED] = np.maximum(slope("turbined_m3s", flow_step_m3s, 0.0, np.inf), 0.0)
    planes[..., SPILL] = np.minimum(slope("lateral_m3s", flow_step_m3s, 0.0, np.inf), 0.0)
    planes[..., CONSTANT] = power_mw - _heights_mw(planes, points)
    return planes


def _heights_mw(planes: Floats, points: _StagePoints) -> Floats:
    return np.asarray(
        planes[..., CONSTANT]
        + planes[..., STORAGE] * points.storage_hm3
        + planes[..., TURBINED] * points.turbined_m3s
        + planes[..., SPILL] * points.lateral_m3s
    )


def _point(points: _StagePoints, number: int) -> _StagePoints:
    return _StagePoints(*(values[:, [min(number, values.shape[1] - 1)]] for values in points))


def _tilt_above(
    planes: Floats, points: _StagePoints, power_mw: Floats, axis: int, along: Floats, least_step: float
) -> None:
    """Tilt each block's tangent on one axis, about its own point, where it cuts under another block.

    `along` holds the points' places on that axis. A slope keeps its sign, and at most doubles.
    """
    for number in range(power_mw.shape[1]):
        lacking_mw = np.maximum(power_mw[:, [number]] - _heights_mw(planes, _point(points, number)), 0.0)
        step = along[:, [number]] - along
        tilt = np.divide(lacking_mw, step, out=np.zeros(lacking_mw.shape), where=np.abs(step) > least_step)
        steepness = np.abs(planes[..., axis])
        tilt = np.clip(tilt, -steepness, steepness)
        planes[..., axis] += tilt
        planes[..., CONSTANT] -= tilt * along


def _lift_above(planes: Floats, points: _StagePoints, power_mw: Floats) -> None:
    """Raise each plane until it cuts under none of the points."""
    for number in range(power_mw.shape[1]):
        planes[..., CONSTANT] += np.maximum(power_mw[:, [number]] - _heights_mw(planes, _point(points, number)), 0.0)


def _origin_plane(plant: Plant, points: _StagePoints, reach: float) -> Floats:
    """Return the plane with the most power for each m³/s that the next schedule can get."""
    highest_hm3 = points.storage_hm3.max(axis=1, keepdims=True) + reach * (
        plant.max_storage_hm3 - plant.min_storage_hm3
    )
    trickle_m3s = _DIFFERENCE_STEP * plant.max_turbined_m3s
    best = _StagePoints(
        np.minimum(highest_hm3, plant.storage_table_hm3[1]), np.array(trickle_m3s), np.array(0.0), points.level_m
    )
    at_points = _power_mw(plant, points) / np.maximum(points.turbined_m3s, trickle_m3s)
    planes = np.zeros((len(highest_hm3), 1, COEFFICIENTS))
    planes[..., TURBINED] = np.maximum(_power_mw(plant, best) / trickle_m3s, at_points.max(axis=1, keepdims=True))
    return planes
