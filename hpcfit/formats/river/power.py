"""Reads a power reservoir's table `power`, which says how its planes are to be fitted, and checks it."""

from dataclasses import replace

import numpy as np

from hpcfit.formats.river.fields import FieldReader
from hpcfit.formats.river.nodes import PointRange, read_points
from hpcfit.formats.river.seeds import SEED_KEY, read_seed
from hpcfit.formats.river.series import read_series
from hpcfit.formats.river.spec.power import GridLinesSpec, PowerSpec, SamplesSpec
from hpcfit.methods.options import FixedHeadOptions, SurfaceOptions
from hpcfit.model.arrays import Floats
from hpcfit.model.study import Production
from hpcfit.model.units import Quantity
from hpcfit.river import power_fit
from hpcfit.river.curves import storage_at_level, uses_previous_step
from hpcfit.river.objects.reservoir import Reservoir
from hpcfit.river.points import Points
from hpcfit.river.seeds import Seed
from hpcfit.river.slots import DIRECTIONS, shadow_slot
from hpcfit.river.turbines import TurbineTables, automatic_power_points

_QUIET_EXTENSION = 0.01  # the share by which the head may pass the power table without a warning
_FIXED_HEAD_METHODS = ("piecewise", "line", "tangent", "coefficient")
_BASE_SAMPLES_KEY = "power.samples.tailwater_base_value"


def read_power(
    fields: FieldReader, spec: PowerSpec, reservoir: Reservoir, turbines: TurbineTables, below: Reservoir | None
) -> tuple[Reservoir, tuple[Production, ...]]:
    """Complete a reservoir that has turbines.

    Parameters
    ----------
    fields, spec
        The reservoir's place, and its table `power`.
    reservoir, turbines
        What its other keys gave, with no fault.
    below
        The reservoir whose pool is the tailwater's base value, if any.

    Returns
    -------
    Reservoir
        With its capacity, its backwater and its points for power.
    tuple of Production
        How its planes are to be fitted in each step.
    """
    _check_shadow_storages(fields, reservoir)
    base = power_fit.base_levels(reservoir, below)
    peak_mw = power_fit.peak_power_mw(reservoir.plant, base)
    if not peak_mw > 0:
        fields.warn("", "the turbines give no power, even at the highest head")
    _check_reach_of_table(fields, turbines, power_fit.head_range_m(reservoir.plant, base))

    given = _read_power_points(fields, spec, turbines)
    points = _completed(given, Points(at=power_fit.initial_head_m(reservoir, base)), turbines)
    if spec.head is not None or turbines.has_automatic_points:
        _check_head_in_table(fields, points.at or 0.0, turbines.power.keys)
    assert reservoir.tailwater is not None
    if spec.method == "surface" and uses_previous_step(reservoir.tailwater.coefficients):
        fields.error("tailwater.coefficients", "the method surface allows no term of the previous step")
    sampling = _read_sampling(fields, spec, reservoir, below)
    reservoir = power_fit.as_power_reservoir(reservoir, below, peak_mw, points)
    reservoir = replace(reservoir, best_turbine_flow=turbines.best_flow)
    estimates_mw_per_m3s = _read_estimates(fields, spec)
    productions = power_fit.step_productions(
        reservoir,
        method=spec.method,
        max_planes=spec.max_planes,
        options=power_fit.method_options(points, sampling),
        estimates_mw_per_m3s=estimates_mw_per_m3s,
    )
    seed = _read_power_seed(fields, spec)
    if seed is None:
        return reservoir, productions

    coefficients_mw_per_m3s = seed.coefficients_mw_per_m3s(reservoir.plant, estimates_mw_per_m3s).tolist()
    seeded = []
    for step, seed_points in enumerate(seed.points(reservoir.plant)):
        step_points = _completed(given, seed_points, turbines)
        seeded.append(_with_points(productions[step], step_points, coefficients_mw_per_m3s[step], sampling))
    return reservoir, tuple(seeded)


def _read_power_seed(fields: FieldReader, spec: PowerSpec) -> Seed | None:
    if spec.seed is None:
        return None
    if spec.method not in _FIXED_HEAD_METHODS:
        fields.warn(SEED_KEY, f"not used by the method {spec.method}; it serves {', '.join(_FIXED_HEAD_METHODS)}")
    return read_seed(fields, spec.seed)


def _with_points(production: Production, points: Points, mw_per_m3s: float, sampling: SurfaceOptions) -> Production:
    """Return a step's production with points and a coefficient of its own."""
    assert production.fit_config is not None
    options = power_fit.method_options(points, sampling)
    options["coefficient"] = FixedHeadOptions(head_m=points.at or 0.0, points=(mw_per_m3s,)).as_lists()
    return production._replace(fit_config=production.fit_config._replace(options=options))


def _check_shadow_storages(fields: FieldReader, reservoir: Reservoir) -> None:
    """Note bounds that would let a reserve take the pool past its table of levels."""
    assert reservoir.plant.forebay is not None
    first_hm3, last_hm3 = reservoir.plant.forebay.x[[0, -1]].tolist()
    rounding_hm3 = 1e-9 * (last_hm3 - first_hm3)
    for direction in DIRECTIONS:
        slot = shadow_slot("storage", direction)
        lower_hm3, upper_hm3 = reservoir.bounds.get(slot, (first_hm3, last_hm3))
        if lower_hm3 < first_hm3 - rounding_hm3 or upper_hm3 > last_hm3 + rounding_hm3:
            expected = f"within {fields.shown_range(first_hm3, last_hm3, 'volume')}"
            fields.error(f"bounds.{slot}", "the bounds reach past elevation_volume", expected=expected)


def _check_reach_of_table(fields: FieldReader, turbines: TurbineTables, head_range_m: tuple[float, float]) -> None:
    heads_m = turbines.power.keys
    if len(heads_m) == 1:  # its one curve is meant for every head
        return
    lowest_m, highest_m = head_range_m
    if lowest_m < (1 - _QUIET_EXTENSION) * heads_m[0] or highest_m > (1 + _QUIET_EXTENSION) * heads_m[-1]:
        reached = fields.shown_range(lowest_m, highest_m, "length")
        covered = fields.shown_range(heads_m[0], heads_m[-1], "length")
        fields.warn("", f"the head can run from {reached}, past the power table's {covered}, which is then extended")


def _read_power_points(fields: FieldReader, spec: PowerSpec, turbines: TurbineTables) -> Points:
    """Return the head and the flows that the model gives for the methods at a fixed head."""
    head_m = None if spec.head is None else spec.head * fields.unit_size("length", "power.head")
    flows = PointRange("flow", low=0.0, high=turbines.capacity.y.max())
    return read_points(fields, "power.points", spec.points, flows)._replace(at=head_m)


def _completed(given: Points, defaults: Points, turbines: TurbineTables) -> Points:
    """Fill the given points in with the defaults, which have a head, and then with the automatic ones at that head."""
    points = given.over(defaults)
    assert points.at is not None
    return points.over(automatic_power_points(turbines, points.at))


def _check_head_in_table(fields: FieldReader, head_m: float, heads_m: Floats) -> None:
    if len(heads_m) == 1 or heads_m[0] * (1 - 1e-9) <= head_m <= heads_m[-1] * (1 + 1e-9):
        return
    cause = f"the head for the points, {fields.shown(head_m, 'length')}, lies outside the power table"
    fields.error("power.head", cause, expected=fields.shown_range(heads_m[0], heads_m[-1], "length"))


def _read_estimates(fields: FieldReader, spec: PowerSpec) -> Floats | None:
    if spec.estimate is not None:
        return read_series(fields, "power.estimate", spec.estimate, ("power", "flow"), least=0)
    if spec.method == "coefficient" and spec.seed is None:
        fields.error("power.estimate", "missing, and the method needs it", expected="a value for every step, or a seed")
    return None


def _read_sampling(
    fields: FieldReader, spec: PowerSpec, reservoir: Reservoir, below: Reservoir | None
) -> SurfaceOptions:
    given = spec.samples or SamplesSpec()
    lines = spec.grid_lines or GridLinesSpec()
    ranges = power_fit.sample_ranges(reservoir)
    return SurfaceOptions(
        release_lines=lines.turbine_release,
        head_factor_lines=lines.head_factor,
        releases_m3s=_read_samples(
            fields, "power.samples.turbine_release", given.turbine_release, "flow", ranges.turbine_release_m3s
        ),
        storages_hm3=_read_samples(fields, "power.samples.storage", given.storage, "volume", ranges.storage_hm3),
        spills_m3s=_read_samples(fields, "power.samples.spill", given.spill, "flow", ranges.spill_m3s),
        downstream_storages_hm3=_read_downstream_samples(fields, given.tailwater_base_value, below),
        downstream_forebay=None if below is None else below.plant.forebay,
    )


def _read_downstream_samples(
    fields: FieldReader, given_levels: list[float] | None, below: Reservoir | None
) -> tuple[float, ...]:
    """Return the samples of the storage below, which the model gives as levels of that pool."""
    if below is None:
        if given_levels is not None:
            fields.warn(_BASE_SAMPLES_KEY, "not used: the base value is not linked to a pool")
        return (0.0,)
    pool, forebay = below.plant, below.plant.forebay
    assert forebay is not None
    bottom_m, top_m = forebay.y[0], forebay.y[-1]
    if given_levels is None or bottom_m == top_m:  # a level that never changes tells no storage
        return power_fit.default_samples(pool.min_storage_hm3, pool.max_storage_hm3)

    lowest_m, highest_m = forebay.at([pool.min_storage_hm3, pool.max_storage_hm3]).tolist()
    levels_m = np.array(_read_samples(fields, _BASE_SAMPLES_KEY, given_levels, "length", (lowest_m, highest_m)))
    outside_m = np.abs(levels_m - np.clip(levels_m, bottom_m, top_m))
    if outside_m.max() > 1e-6 * (top_m - bottom_m):
        fields.error(_BASE_SAMPLES_KEY, f"a sample lies outside the elevation_volume of {below.name}")
    return tuple(np.unique(storage_at_level(forebay, levels_m)).tolist())


def _read_samples(
    fields: FieldReader, key: str, given: list[float] | None, quantity: Quantity, must_span: tuple[float, float]
) -> tuple[float, ...]:
    low, high = must_span
    if given is None:
        return power_fit.default_samples(low, high)
    samples = np.unique(given) * fields.unit_size(quantity, key)
    if not power_fit.samples_span(samples, low, high):
        expected = f"samples that reach from {fields.shown_range(low, high, quantity)}"
        fields.error(key, "the samples do not span the bounds", found=given, expected=expected)
    return tuple(samples.tolist())
