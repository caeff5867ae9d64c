"""What a fit needs to know of a power reservoir: its capacity, its box, its samples, and each method's options.

Throughout, `below` is the reservoir whose pool is the tailwater's base value, or None where a series gives it.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcfit.methods.options import FixedHeadOptions, SurfaceOptions
from hpcfit.model.arrays import Floats
from hpcfit.model.plant import WATER_MW_PER_M3S_PER_M, Plant
from hpcfit.model.settings import FitConfig, Options
from hpcfit.model.study import Production
from hpcfit.physics.states import exact_state
from hpcfit.river.objects.reservoir import Reservoir
from hpcfit.river.points import Points
from hpcfit.river.slots import SPILLWAYS

_PEAK_SEARCH_FLOWS = 65  # power may peak short of the greatest flow, so this many are tried


class BaseLevels(NamedTuple):
    """The tailwater's base value at the start of the run, and the range that it can take."""

    initial_m: float
    lowest_m: float
    highest_m: float


class SampleRanges(NamedTuple):
    """The least and greatest value of each of a reservoir's own variables on which its power depends."""

    turbine_release_m3s: tuple[float, float]
    storage_hm3: tuple[float, float]
    spill_m3s: tuple[float, float]


def base_levels(reservoir: Reservoir, below: Reservoir | None) -> BaseLevels:
    """Return the levels that the base value of this reservoir's tailwater takes."""
    if below is None:
        assert reservoir.tailwater is not None
        levels_m = reservoir.tailwater.base_level_m
    else:
        assert below.upstream_level is not None
        ends_hm3 = below.plant.min_storage_hm3, below.plant.max_storage_hm3
        levels_m = below.upstream_level.at([below.initial_storage_hm3, *ends_hm3])
        if below.slope:
            levels_m = np.append(levels_m, below.slope.level_range_m(below.slope.profiles.backwater_m, *ends_hm3))
    return BaseLevels(initial_m=float(levels_m[0]), lowest_m=float(levels_m.min()), highest_m=float(levels_m.max()))


def peak_power_mw(plant: Plant, base: BaseLevels) -> float:
    """Return the most power that the turbines give with a full pool, no spill and the lowest base value."""
    flows_m3s = np.linspace(0, plant.max_turbined_m3s, _PEAK_SEARCH_FLOWS)
    state = exact_state(plant, plant.max_storage_hm3, flows_m3s, 0.0, base.lowest_m)
    return float(state.uncapped_power_mw.max())


def head_range_m(plant: Plant, base: BaseLevels) -> tuple[float, float]:
    """Return the lowest and the highest head that the plant reaches without spilling."""
    lowest = exact_state(plant, plant.min_storage_hm3, plant.max_turbined_m3s, 0.0, base.highest_m)
    highest = exact_state(plant, plant.max_storage_hm3, 0.0, 0.0, base.lowest_m)
    return float(lowest.net_head_m), float(highest.net_head_m)


def initial_head_m(reservoir: Reservoir, base: BaseLevels) -> float:
    """Return the head before the first step. An initial outflow that is not known counts as 0."""
    outflow_m3s = np.nan_to_num(reservoir.initial_outflow_m3s)
    # The tailwater feels spill and turbine release alike, and only the head is wanted.
    state = exact_state(reservoir.plant, reservoir.initial_storage_hm3, 0.0, outflow_m3s, base.initial_m)
    return float(state.net_head_m)


def max_spill_m3s(reservoir: Reservoir) -> float:
    """Return the most spill that the planes must cover.

    That is what the spillways pass at a full pool, within the bounds. A reservoir with no spillway, no bounds on
    spill and no given spill cannot spill. Where the bounds set no finite limit, the plant's usual spill serves, or the
    greatest given one if that is more.
    """
    plant = reservoir.plant
    spillways_m3s = [
        min(_upper_bound(reservoir, slot), float(capacity.at(plant.max_storage_hm3)))
        for slot, capacity in reservoir.outlets.items()
        if slot in SPILLWAYS
    ]
    if spillways_m3s:
        most_m3s = sum(spillways_m3s)
    elif "spill" in reservoir.bounds or reservoir.given_spill_m3s is not None:
        most_m3s = math.inf
    else:
        most_m3s = 0.0
    most_m3s = min(most_m3s, _upper_bound(reservoir, "spill"), _upper_bound(reservoir, "outflow"))
    if math.isfinite(most_m3s):
        return most_m3s
    if reservoir.given_spill_m3s is None:
        return plant.usual_spill_m3s
    return max(plant.usual_spill_m3s, float(np.nan_to_num(reservoir.given_spill_m3s).max()))


def sample_ranges(reservoir: Reservoir) -> SampleRanges:
    """Return the ranges that the samples of the method `surface` must span."""
    plant = reservoir.plant
    return SampleRanges(
        turbine_release_m3s=(_least_flow_m3s(reservoir, "turbine_release"), plant.max_turbined_m3s),
        storage_hm3=(plant.min_storage_hm3, plant.max_storage_hm3),
        spill_m3s=(_least_flow_m3s(reservoir, "spill"), max_spill_m3s(reservoir)),
    )


def default_samples(low: float, high: float) -> tuple[float, ...]:
    """Return both ends of a range and its middle, or its one value."""
    return tuple(np.unique([low, (low + high) / 2, high]).tolist())


def samples_span(samples: Floats, low: float, high: float) -> bool:
    """Tell whether rising samples reach both ends of a range.

    They must, since past the samples the upper and lower planes cross, and the LP then has no solution.
    """
    rounding = 1e-9 * max(abs(low), abs(high))
    return not (samples[0] > low + rounding or samples[-1] < high - rounding)


def method_options(points: Points, surface: SurfaceOptions) -> dict[str, Options]:
    """Return the options of every method that takes any. `points` are those of the methods at a fixed head."""
    head_m = points.at or 0.0
    tangent_m3s = () if points.tangent is None else (points.tangent,)
    return {
        "surface": surface.as_lists(),
        "tangent": FixedHeadOptions(head_m=head_m, points=tangent_m3s).as_lists(),
        "line": FixedHeadOptions(head_m=head_m, points=points.line or ()).as_lists(),
        "piecewise": FixedHeadOptions(head_m=head_m, points=points.piecewise or ()).as_lists(),
        "coefficient": FixedHeadOptions(head_m=head_m).as_lists(),
    }


def step_productions(
    reservoir: Reservoir,
    *,
    method: str,
    max_planes: int | None,
    options: Mapping[str, Options],
    estimates_mw_per_m3s: Floats | None,
) -> tuple[Production, ...]:
    """Return how a power reservoir's planes are to be fitted in each step.

    Parameters
    ----------
    reservoir
        It has turbines and a tailwater, and its points for power.
    method, max_planes
        The model's own choice of method, and its limit on the planes of a set.
    options
        As `method_options` gives them.
    estimates_mw_per_m3s
        For each step, the power for each unit of flow that the method `coefficient` is to use.
    """
    plant, tailwater = reservoir.plant, reservoir.tailwater
    assert tailwater is not None
    common_config = FitConfig(
        method=method,
        min_storage_hm3=plant.min_storage_hm3,
        max_storage_hm3=plant.max_storage_hm3,
        max_spill_m3s=max_spill_m3s(reservoir),
        max_planes=max_planes,
        options=options,
    )
    productions = []
    for step, base_level_m in enumerate(tailwater.base_level_m.tolist()):
        config = common_config
        if estimates_mw_per_m3s is not None:
            head_m = reservoir.points_for("power").at or 0.0
            estimate = FixedHeadOptions(head_m=head_m, points=(float(estimates_mw_per_m3s[step]),))
            config = config._replace(options={**options, "coefficient": estimate.as_lists()})
        production = Production(
            model="fpha",
            reference_storage_hm3=reservoir.initial_storage_hm3,
            reference_flow_m3s=plant.max_turbined_m3s,
            specific_productivity_mw_per_m3s_per_m=WATER_MW_PER_M3S_PER_M,
            fit_config=config,
            base_level_m=base_level_m if tailwater.base_reservoir is None else None,
        )
        productions.append(production)
    return tuple(productions)


def no_production(reservoir: Reservoir) -> Production:
    """Return the production of a reservoir that makes no power, and so needs no planes."""
    return Production(
        model="constant_productivity",
        reference_storage_hm3=reservoir.initial_storage_hm3,
        reference_flow_m3s=0.0,
        specific_productivity_mw_per_m3s_per_m=0.0,
        productivity_mw_per_m3s=0.0,
    )


def as_power_reservoir(reservoir: Reservoir, below: Reservoir | None, peak_mw: float, points: Points) -> Reservoir:
    """Complete a reservoir with its capacity, the pool that its tailwater feels, and its points for power."""
    if reservoir.slope:  # a full pool may stand higher at another profile flow than at the first
        profiles = reservoir.slope.profiles
        plants = [replace(reservoir.plant, forebay=profiles.forebay(flow_m3s)) for flow_m3s in profiles.flows_m3s]
        peak_mw = max(peak_power_mw(plant, base_levels(reservoir, below)) for plant in plants)
    plant = replace(
        reservoir.plant,
        capacity_mw=min(peak_mw, _upper_bound(reservoir, "power")),
        backwater_id=None if below is None else below.plant.id,
    )
    return replace(reservoir, plant=plant, points={**reservoir.points, "power": points})


def _upper_bound(reservoir: Reservoir, slot: str) -> float:
    _, upper = reservoir.bounds.get(slot, (0.0, math.inf))
    return upper


def _least_flow_m3s(reservoir: Reservoir, slot: str) -> float:
    lower, _ = reservoir.bounds.get(slot, (0.0, math.inf))
    return max(lower, 0.0)
