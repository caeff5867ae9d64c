"""Reads the reservoirs of a river model.

That takes two passes, since a plant's head may depend on the pool below it. The first reads each reservoir by itself.
The second gives each its links and, if it has turbines, its capacity and the options of its fit.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from hpcfit.formats.river import pool
from hpcfit.formats.river.fields import FieldReader
from hpcfit.formats.river.generating_units import ReservoirUnits, read_any_turbines, units_of
from hpcfit.formats.river.given_flows import read_capacity_fraction, read_given_releases, read_return_flow
from hpcfit.formats.river.links import next_reservoir
from hpcfit.formats.river.nodes import PointRange, read_bounds, read_diversion, read_points_by_slot
from hpcfit.formats.river.objects import ObjectEntries, RiverParts
from hpcfit.formats.river.power import read_power
from hpcfit.formats.river.series import read_series
from hpcfit.formats.river.slope import read_slope
from hpcfit.formats.river.spec.power import PowerSpec
from hpcfit.formats.river.spec.reservoir import PumpSpec, ReservoirSpec, TailwaterSpec
from hpcfit.formats.river.tailwater import TailwaterForms, read_tailwater
from hpcfit.formats.river.turbines import has_turbines, read_power_by_head
from hpcfit.formats.river.unit_heads import cover_reachable_heads
from hpcfit.model.curves import Curve
from hpcfit.model.plant import Plant
from hpcfit.model.study import Production
from hpcfit.model.units import Quantity
from hpcfit.river.builder import Bounds
from hpcfit.river.curves import UNBOUNDED, automatic_tailwater_points, curve_family
from hpcfit.river.objects.powerhouse import Pump
from hpcfit.river.objects.reservoir import Reservoir
from hpcfit.river.points import Points
from hpcfit.river.power_fit import base_levels, no_production
from hpcfit.river.turbines import TurbineTables, automatic_capacity_points

# The key of each outlet's table, and the slot whose flow it limits
_OUTLET_SLOTS = {
    "max_release": "release",
    "regulated_spill": "regulated_spill",
    "unregulated_spill": "unregulated_spill",
    "bypass": "bypass",
}
_KEYS_THAT_NEED_LEVELS = (*_OUTLET_SLOTS, "elevation_area", "energy_in_storage", "initial_elevation", "tailwater")


@dataclass(frozen=True)
class _ReservoirDraft:
    """A reservoir after the first pass."""

    fields: FieldReader
    power_spec: PowerSpec
    reservoir: Reservoir
    turbines: TurbineTables | None


def read_reservoirs(entries: ObjectEntries[ReservoirSpec], parts: RiverParts) -> None:
    """Add the model's reservoirs to `parts`, with their productions. Plant ids follow the order of the names."""
    plant_ids = {name: plant_id for plant_id, name in enumerate(sorted(parts.written_reservoirs))}
    has_levels = {name: pool.has_level_table(data) for name, data in parts.written_reservoirs.items()}

    drafts = {}
    for fields, spec in entries:
        draft = _read_draft(fields, spec, plant_ids[fields.owner], has_levels, units_of(parts, fields.owner))
        if draft is not None:
            drafts[fields.owner] = draft

    for name, draft in drafts.items():
        reservoir, productions = _with_power(draft, drafts)
        next_name = next_reservoir(parts, name)
        plant = replace(reservoir.plant, downstream_id=None if next_name is None else plant_ids[next_name])
        parts.nodes[name] = replace(reservoir, plant=plant)
        parts.productions[plant.id] = productions


def _with_power(
    draft: _ReservoirDraft, drafts: Mapping[str, _ReservoirDraft]
) -> tuple[Reservoir, tuple[Production, ...]]:
    """Complete a reservoir with its power, if it has turbines.

    A faulty unit or a faulty pool below leaves the head unknown. Checks of the power would then only mislead.
    """
    has_faulty_unit = None in draft.fields.units.values()
    if draft.turbines is None or has_faulty_unit:
        return _without_power(draft)
    assert draft.reservoir.tailwater is not None
    base_reservoir = draft.reservoir.tailwater.base_reservoir
    below = None
    if base_reservoir is not None:
        if base_reservoir not in drafts:
            return _without_power(draft)
        below = drafts[base_reservoir].reservoir
        below = replace(below, plant=replace(below.plant, forebay=below.upstream_level))  # as this plant feels it
    reservoir, turbines = draft.reservoir, draft.turbines
    if reservoir.unit_plant:
        reservoir, turbines = cover_reachable_heads(draft.fields, reservoir, turbines, below)
    reservoir, productions = read_power(draft.fields, draft.power_spec, reservoir, turbines, below)
    if below is not None and below.slope is not None:  # the study itself knows only the level at that dam
        backwater_m = base_levels(reservoir, below).initial_m
        productions = tuple(production._replace(base_level_m=backwater_m) for production in productions)
    return reservoir, productions


def _without_power(draft: _ReservoirDraft) -> tuple[Reservoir, tuple[Production, ...]]:
    return draft.reservoir, (no_production(draft.reservoir),) * draft.fields.timeline.count


def _read_draft(
    fields: FieldReader, spec: ReservoirSpec, plant_id: int, has_levels: Mapping[str, bool], units: ReservoirUnits
) -> _ReservoirDraft | None:
    """Read all that does not depend on another reservoir, or return None if any of it is faulty."""
    fields = replace(fields, curvature_is_error=spec.curvature == "error")
    errors_before = fields.context.error_count
    _check_keys_agree(fields, spec, makes_power=has_turbines(spec) or bool(units.names))

    bounds = read_bounds(fields, spec.bounds)
    if spec.live_storage_limit is not None:
        bounds = {"live_capacity": (0.0, math.inf), **bounds}
    slope = read_slope(fields, spec, bounds)
    if slope is None:
        forebay = level_pool = pool.read_forebay(fields, spec.elevation_volume, bounds)
        plant_bounds = bounds
    else:
        forebay, level_pool = slope.forebay, slope.profiles.forebay(0.0)
        plant_bounds = {"storage": slope.profiles.storage_range_hm3, **bounds}
    initial_storage_hm3 = pool.read_initial_storage(fields, spec, forebay, bounds)
    turbines = read_any_turbines(fields, spec, bounds, units)
    tailwater = None
    if spec.tailwater is not None:
        outflow_bounds_m3s = bounds.get("outflow", UNBOUNDED)
        tailwater = read_tailwater(fields.within("tailwater"), spec.tailwater, has_levels, outflow_bounds_m3s)
    outlets = _read_outlets(fields, spec, forebay)
    area = pool.read_by_elevation(fields, "elevation_area", spec.elevation_area, "area", level_pool)

    plant = _plant(
        plant_id, fields.owner, plant_bounds, forebay=forebay, area=area, turbines=turbines, tailwater=tailwater
    )
    pump = None if spec.pump is None else _read_pump(fields.within("pump"), spec.pump, plant)
    energy_in_storage = pool.read_energy_in_storage(fields, spec.energy_in_storage)
    storage_value = pool.read_storage_value(fields, spec, plant.max_storage_hm3)

    ranges = _point_ranges(spec, plant, outlets, pump, energy_in_storage=energy_in_storage, storage_value=storage_value)
    points = read_points_by_slot(fields, spec.points, ranges)
    for slot, defaults in _default_points(fields, spec, turbines, points).items():
        points[slot] = points.get(slot, Points()).over(defaults)

    given = read_given_releases(fields, spec, bounds)
    reservoir = Reservoir(
        name=fields.owner,
        downstream=spec.downstream,
        inflow_m3s=read_series(fields, "inflow", spec.inflow, "flow"),
        bounds=bounds,
        points=points,
        diversion_m3s=read_diversion(fields, spec.diversion, bounds),
        diversion_to=spec.diversion_to,
        plant=plant,
        initial_storage_hm3=initial_storage_hm3,
        initial_outflow_m3s=_read_initial_outflow(fields, spec),
        hydrologic_inflow_m3s=read_series(fields, "hydrologic_inflow", spec.hydrologic_inflow, "flow"),
        evaporation_m_per_h=read_series(fields, "evaporation_rate", spec.evaporation_rate, "rate"),
        precipitation_m_per_h=read_series(fields, "precipitation_rate", spec.precipitation_rate, "rate", least=0),
        outlets=outlets,
        tailwater=None if tailwater is None else tailwater.by_step,
        pump=pump,
        energy_in_storage=energy_in_storage,
        storage_value=storage_value,
        given_outflow_m3s=given.outflow_m3s,
        given_spill_m3s=given.spill_m3s,
        return_flow_m3s=read_return_flow(fields, spec.return_flow, bounds),
        capacity_fraction=read_capacity_fraction(fields, spec, units),
        unit_plant=None if turbines is None else turbines.unit_plant,
        slope=slope,
        bank_storage_coefficient=spec.bank_storage_coefficient,
        evaporation_hm3=pool.read_evaporation(fields, spec),
        storage_limits_hm3=pool.read_storage_limits(fields, spec, plant.max_storage_hm3),
    )
    if fields.context.error_count > errors_before:
        return None
    return _ReservoirDraft(fields=fields, power_spec=spec.power or PowerSpec(), reservoir=reservoir, turbines=turbines)


def _check_keys_agree(fields: FieldReader, spec: ReservoirSpec, *, makes_power: bool) -> None:
    """Note each key that another needs and the reservoir lacks, and each pair that cannot stand together."""
    need_levels = spec.given(*_KEYS_THAT_NEED_LEVELS)
    need_tailwater = spec.given("pump")
    need_area = spec.given("evaporation_rate", "precipitation_rate")
    if makes_power:
        need_levels.insert(0, "a power table")
        need_tailwater.insert(0, "a power table")
    if need_levels and spec.elevation_volume is None and spec.slope is None:
        fields.error("elevation_volume", f"missing, and {need_levels[0]} needs it")
    if need_tailwater and spec.tailwater is None:
        fields.error("tailwater", f"missing, and {need_tailwater[0]} needs it")
    if need_area and spec.elevation_area is None:
        fields.error("elevation_area", f"missing, and {need_area[0]} needs it")
    if spec.power is not None and not makes_power:
        fields.error("plant_power", "missing, and a power method needs it")

    if spec.max_release is not None and makes_power:
        cause = "a power reservoir releases through its turbines"
        fields.error("max_release", cause, expected="bypass or regulated_spill")
    if spec.storage_value is not None and spec.marginal_storage_value is not None:
        fields.error("storage_value", "marginal_storage_value says the same thing; keep one")


def _read_outlets(fields: FieldReader, spec: ReservoirSpec, forebay: Curve | None) -> dict[str, Curve]:
    """Return the capacity of each outlet, as m³/s by hm³, under the name of its slot."""
    outlets = {}
    for key, slot in _OUTLET_SLOTS.items():
        is_free_crest = key == "unregulated_spill"
        capacity = pool.read_by_elevation(fields, key, getattr(spec, key), "flow", forebay, is_free_crest=is_free_crest)
        if capacity is not None:
            outlets[slot] = capacity
    return outlets


def _read_initial_outflow(fields: FieldReader, spec: ReservoirSpec) -> float:
    if spec.initial_outflow is None:
        return math.nan
    latest = spec.initial_outflow[-1] if isinstance(spec.initial_outflow, list) else spec.initial_outflow
    return latest * float(fields.flow_sizes_before_run(1, "initial_outflow")[0])


def _plant(
    plant_id: int,
    name: str,
    bounds: Bounds,
    *,
    forebay: Curve | None,
    area: Curve | None,
    turbines: TurbineTables | None,
    tailwater: TailwaterForms | None,
) -> Plant:
    """Describe the reservoir as a plant, which has no links and no capacity until the second pass."""
    min_storage_hm3, max_storage_hm3 = pool.storage_range_hm3(forebay, bounds)
    plant = Plant(
        id=plant_id,
        name=name,
        title=f'reservoir "{name}"',
        downstream_id=None,
        min_storage_hm3=min_storage_hm3,
        max_storage_hm3=max_storage_hm3,
        max_turbined_m3s=0.0,
        capacity_mw=0.0,
        forebay=forebay,
        area=area,
        has_tailrace=False,
    )
    if tailwater is not None:
        plant = replace(plant, tailrace=tailwater.steady, has_tailrace=True)
    if turbines is not None:
        _, upper_bound_m3s = bounds.get("turbine_release", UNBOUNDED)
        max_m3s = float(min(turbines.capacity.y.max(), upper_bound_m3s))
        plant = replace(plant, max_turbined_m3s=max_m3s, power_table=turbines.power, turbine_capacity=turbines.capacity)
    return plant


def _read_pump(fields: FieldReader, spec: PumpSpec, plant: Plant) -> Pump | None:
    power_by_head = read_power_by_head(fields, "table", spec.table, "flow", "convex")
    if power_by_head is None:
        return None
    max_m3s = max(float(power.x[-1]) for power in power_by_head.values())
    machine = replace(plant, power_table=curve_family(power_by_head), turbine_capacity=None, max_turbined_m3s=max_m3s)
    return Pump(source=spec.source, machine=machine)


def _point_ranges(
    spec: ReservoirSpec,
    plant: Plant,
    outlets: Mapping[str, Curve],
    pump: Pump | None,
    *,
    energy_in_storage: Curve | None,
    storage_value: Curve | None,
) -> dict[str, PointRange]:
    """Return where points may lie, for each curve that this reservoir has."""
    curves: list[tuple[str, Curve | None, Quantity]] = [
        ("pool_elevation", plant.forebay, "volume"),
        ("backwater_elevation", None if spec.slope is None else plant.forebay, "volume"),
        ("surface_area", plant.area, "volume"),
        ("energy_in_storage", energy_in_storage, "length"),
        ("storage_value", storage_value, "volume"),
        ("turbine_capacity", plant.turbine_capacity, "length"),
    ]
    ranges = {slot: PointRange.along(curve, quantity) for slot, curve, quantity in curves if curve is not None}
    for slot, capacity in outlets.items():
        ranges[f"{slot}_capacity"] = PointRange.along(capacity, "volume")
    if spec.tailwater is not None and spec.tailwater.table:
        ranges["tailwater_elevation"] = PointRange("flow", low=0.0, high=math.inf)
    if pump is not None:
        ranges["pump_power"] = PointRange("flow", low=0.0, high=pump.machine.max_turbined_m3s)
    return ranges


def _default_points(
    fields: FieldReader, spec: ReservoirSpec, turbines: TurbineTables | None, given: Mapping[str, Points]
) -> dict[str, Points]:
    """Return the points that follow from other keys. They serve where the key `points` gives none."""
    defaults = {"surface_area": given.get("pool_elevation", Points())}
    if turbines is not None:
        capacity_points = automatic_capacity_points(turbines)
        if capacity_points is not None:
            defaults["turbine_capacity"] = capacity_points
    if spec.pump is not None and spec.pump.head is not None:
        defaults["pump_power"] = Points(at=spec.pump.head * fields.unit_size("length", "pump.head"))
    if spec.tailwater is not None:
        defaults["tailwater_elevation"] = _default_tailwater_points(fields, spec.tailwater)
    return defaults


def _default_tailwater_points(fields: FieldReader, spec: TailwaterSpec) -> Points:
    base_m = None
    if spec.fixed_base_value is not None:
        base_m = spec.fixed_base_value * fields.unit_size("length", "tailwater")
    if spec.outflow_range is None:
        return Points(at=base_m)
    low, high = sorted(spec.outflow_range)
    flow_size = fields.unit_size("flow", "tailwater")
    return automatic_tailwater_points(low * flow_size, high * flow_size)._replace(at=base_m)
