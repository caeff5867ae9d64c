"""What a dispatch reads of the hydro plants beyond the study: their buses, lesser limits, overrides and costs."""

from dataclasses import fields
from datetime import timedelta

import numpy as np

from hpcfit.formats.cobre.boundary import PAST_RELEASES, read_windows
from hpcfit.formats.cobre.case import Case
from hpcfit.formats.cobre.entities import (
    EntityEntry,
    EntityFile,
    ListedComponent,
    in_service,
    overrides_in,
    read_override_table,
    read_stage_table,
)
from hpcfit.formats.cobre.hydros import HYDROS, HydroEntry, SpillageLimitsSpec
from hpcfit.formats.cobre.penalties import FALLBACK_KEYS, HYDRO_COSTS, HydroPenaltiesSpec, PenaltiesSpec
from hpcfit.formats.cobre.plant_tables import GEOMETRY
from hpcfit.formats.schema import peek_id
from hpcfit.formats.tables import Column
from hpcfit.hydrothermal.calendar import Calendar
from hpcfit.hydrothermal.components.hydros import HydroPlants
from hpcfit.hydrothermal.components.hydros.data import (
    DeclaredPlant,
    HydroCosts,
    HydroData,
    HydroLimits,
    PastRelease,
    UnitGroupLimits,
)
from hpcfit.hydrothermal.entities import NOWHERE, EntityList, with_overrides
from hpcfit.model.arrays import Floats
from hpcfit.model.rules import SolverRules

_BOUNDS = "constraints/hydro_bounds"
_GROUP_BOUNDS = "constraints/hydro_unit_group_bounds"
_GROUP_ID = "hydro_unit_group_id"
_GROUP_LIMITS = ("min_turbined_m3s", "max_turbined_m3s", "min_generation_mw", "max_generation_mw")
_HOUR = timedelta(hours=1)
_COST_OVERRIDES = "constraints/penalty_overrides_hydro"
_STAGE_LIMITS = ("min_storage_hm3", "max_storage_hm3", "water_withdrawal_m3s", "filling_min_rate_m3s")
_DEFAULT_COST = 1000.0  # of those that `penalties.json` may leave out


def read_operation(
    case: Case,
    buses: EntityFile[EntityEntry],
    calendar: Calendar,
    penalties: PenaltiesSpec,
    inflow_method: str | None,
) -> ListedComponent:
    """Read the hydro component, from the entries that the case has parsed already and from the tables of overrides."""
    plants = EntityFile(
        context=case.context,
        file=HYDROS,
        noun="plant",
        entries=list(case.hydros.valid.values()),
        places=case.hydros.places if case.hydros.has_all_ids else None,
    )
    _refuse_filling_from_outside(plants)
    _check_bus_references(case, buses)
    overrides = _read_limit_overrides(plants, calendar)
    _check_diversion_channels(plants, overrides, case.study.rules)
    _check_fillings(plants, calendar, case.study.rules)
    costs = _read_costs(plants, calendar, penalties)
    bus_ids = [_bus_id(plants, hydro) for hydro in plants.entries]
    _check_evaporation_areas(case, plants)
    past_releases = _read_past_releases(plants, calendar)
    data = HydroData(
        bus_ids=buses.entities.ids,
        group_overrides=_read_group_overrides(plants, calendar),
        plants=[_declared_plant(hydro, buses.entities, past_releases.get(hydro.id, [])) for hydro in plants.entries],
        bus=buses.entities.positions_of(bus_ids),
        is_in_service=in_service(plants.entries, calendar),
        overrides=overrides,
        costs=costs,
        inflow_method=inflow_method,
    )
    return ListedComponent(component=HydroPlants(entities=plants.entities, data=data), listed=plants)


def _declared_plant(hydro: HydroEntry, buses: EntityList, past_releases: list[PastRelease]) -> DeclaredPlant:
    unit_groups = [
        UnitGroupLimits(
            bus=buses.positions.get(group.bus_id, NOWHERE),
            min_turbined_m3s=group.min_turbined_m3s,
            max_turbined_m3s=group.max_turbined_m3s,
            min_generation_mw=group.min_generation_mw,
            max_generation_mw=group.max_generation_mw,
        )
        for group in hydro.unit_groups or []
    ]
    spillage = hydro.spillage or SpillageLimitsSpec()
    return DeclaredPlant(
        unit_groups=unit_groups,
        min_turbined_m3s=hydro.generation.min_turbined_m3s,
        min_generation_mw=hydro.generation.min_generation_mw,
        min_outflow_m3s=hydro.outflow.min_outflow_m3s,
        max_outflow_m3s=_or_unlimited(hydro.outflow.max_outflow_m3s),
        min_spillage_m3s=spillage.min_spillage_m3s or 0.0,
        max_spillage_m3s=_or_unlimited(spillage.max_spillage_m3s),
        max_diversion_m3s=_or_unlimited(hydro.diversion.max_flow_m3s) if hydro.diversion else 0.0,
        diversion_target_id=hydro.diversion.downstream_id if hydro.diversion else None,
        travel_time_h=hydro.travel_time_hours or 0.0,
        past_releases=past_releases,
        filling_start_stage_id=hydro.filling.start_stage_id if hydro.filling else None,
        filling_min_rate_m3s=hydro.filling.filling_min_rate_m3s if hydro.filling else 0.0,
        evaporation_mm=hydro.evaporation.coefficients_mm if hydro.evaporation else None,
        evaporation_reference_hm3=hydro.evaporation.reference_volumes_hm3 if hydro.evaporation else None,
    )


def _or_unlimited(maximum: float | None) -> float:
    return np.inf if maximum is None else maximum


def _read_limit_overrides(plants: EntityFile[HydroEntry], calendar: Calendar) -> HydroLimits:
    block_limits = [field.name for field in fields(HydroLimits) if field.name not in _STAGE_LIMITS]
    overrides = read_override_table(
        plants,
        calendar,
        _BOUNDS,
        "hydro_id",
        by_stage=_STAGE_LIMITS,
        by_block=block_limits,
        signed=["water_withdrawal_m3s"],
    )
    return HydroLimits(**overrides)


def _read_costs(plants: EntityFile[HydroEntry], calendar: Calendar, penalties: PenaltiesSpec) -> HydroCosts:
    """Read each cost from the stage's row, else the plant's entry, else the global file.

    In each of the three, a cost's own key beats its fallback.
    """
    keys = sorted(HydroPenaltiesSpec.model_fields)
    overrides = read_override_table(plants, calendar, _COST_OVERRIDES, "hydro_id", by_stage=keys)
    costs = {}
    for name in HYDRO_COSTS:
        by_stage = overrides[name]
        if name in FALLBACK_KEYS:
            by_stage = np.where(np.isnan(by_stage), overrides[FALLBACK_KEYS[name]], by_stage)
        declared = [_declared_cost(name, hydro, penalties) for hydro in plants.entries]
        costs[name] = with_overrides(declared, by_stage)
    return HydroCosts(**costs)


def _declared_cost(name: str, hydro: HydroEntry, penalties: PenaltiesSpec) -> float:
    for source in (hydro.penalties, penalties.hydro):
        cost = None if source is None else source.cost(name)
        if cost is not None:
            return cost
    return _DEFAULT_COST


def _bus_id(plants: EntityFile[HydroEntry], hydro: HydroEntry) -> int | None:
    """Return the bus of the plant's unit groups, or that of the plant itself in a case for Cobre 0.9."""
    if hydro.unit_groups:
        return hydro.unit_groups[0].bus_id
    if hydro.bus_id is None:
        place = plants.place(hydro, "unit_groups")
        plants.context.error(HYDROS, place, "the plant has no bus", plant=hydro.id, expected="unit_groups or bus_id")
    return hydro.bus_id


def _check_bus_references(case: Case, buses: EntityFile[EntityEntry]) -> None:
    """Check the raw entries, so that a wrong bus is found even in a plant that has other faults."""
    for hydro_id, data in case.hydros.raw.items():
        place = case.hydros.places[hydro_id]
        buses.check_reference(peek_id(data, "bus_id"), HYDROS, f"{place}.bus_id", hydro_id)
        groups = data.get("unit_groups")
        if not isinstance(groups, list):
            continue
        for index, group in enumerate(groups):
            buses.check_reference(peek_id(group, "bus_id"), HYDROS, f"{place}.unit_groups[{index}].bus_id", hydro_id)


def _check_diversion_channels(plants: EntityFile[HydroEntry], overrides: HydroLimits, rules: SolverRules) -> None:
    if rules.diverts_without_channel:
        return
    for hydro, max_diversion_m3s in zip(plants.entries, overrides.max_diversion_m3s, strict=True):
        if hydro.diversion is None and np.nan_to_num(max_diversion_m3s).any():
            cause = f"the plant has no diversion channel, and {rules.name} needs one"
            plants.context.error(_BOUNDS, "max_diversion_m3s", cause, plant=hydro.id)


def _check_fillings(plants: EntityFile[HydroEntry], calendar: Calendar, rules: SolverRules) -> None:
    """Check that each filling ends in the plant's entry. A target counted back from there needs it within the study."""
    if not calendar.stages:
        return
    if rules.fills_forward:
        latest_entry_id = np.inf
        expected = "an entry_stage_id after filling starts, and no exit"
    else:
        latest_entry_id = calendar.stages[-1].id + 1
        expected = "an entry_stage_id after filling starts and no later than the study's end, and no exit"
    for hydro in plants.entries:
        if hydro.filling is None:
            continue
        entry_id = hydro.entry_stage_id
        enters_in_time = entry_id is not None and hydro.filling.start_stage_id < entry_id <= latest_entry_id
        if not enters_in_time or hydro.exit_stage_id is not None:
            place = plants.place(hydro, "filling")
            plants.context.error(HYDROS, place, "the filling has no proper end", plant=hydro.id, expected=expected)


def _check_evaporation_areas(case: Case, plants: EntityFile[HydroEntry]) -> None:
    if not case.has_complete_geometry:  # The rows may be there, and their faults are noted already.
        return
    for hydro in plants.entries:
        plant = case.study.plants_by_id.get(hydro.id)
        if hydro.evaporation is not None and plant is not None and plant.area is None:
            case.context.error(GEOMETRY, "", "no geometry rows, and evaporation needs the area", plant=hydro.id)


def _read_group_overrides(plants: EntityFile[HydroEntry], calendar: Calendar) -> dict[str, Floats]:
    """Return each limit by group and block, with NaN where it is not overridden. A plant with no groups is one."""
    groups = [(hydro.id, group_id) for hydro in plants.entries for group_id in _group_ids(hydro)]
    positions = {key: position for position, key in enumerate(groups)}
    columns = [Column(_GROUP_ID, "id"), *(Column(name, optional=True) for name in _GROUP_LIMITS)]
    table = read_stage_table(plants, calendar, _GROUP_BOUNDS, "hydro_id", columns)
    keys = zip(table["hydro_id"].tolist(), table[_GROUP_ID].tolist(), strict=True)
    table.columns["entity"] = np.array([positions.get(key, NOWHERE) for key in keys], dtype=np.int64)
    table.refuse(table["entity"] == NOWHERE, _GROUP_ID, "the plant has no such unit group")
    table = table.take(table["entity"] != NOWHERE)
    return overrides_in(table, len(groups), calendar, ("hydro_id", _GROUP_ID), by_block=_GROUP_LIMITS)


def _group_ids(hydro: HydroEntry) -> list[int | None]:
    return [group.id for group in hydro.unit_groups or []] or [None]


def _read_past_releases(plants: EntityFile[HydroEntry], calendar: Calendar) -> dict[int, list[PastRelease]]:
    """Return each plant's releases before the study, by its id. Warn of a travel time that they do not cover."""
    context = plants.context
    if not calendar.stages or not any(hydro.travel_time_hours for hydro in plants.entries):
        return {}
    start = calendar.stages[0].start
    assert start is not None
    releases = {}
    windows_by_plant = read_windows(context, PAST_RELEASES)
    for hydro_id, windows in windows_by_plant.items():
        plants.check_reference(hydro_id, windows[0].file, windows[0].place)
        for window in windows:
            if window.end > start or window.value < 0:
                expected = f"a flow of at least 0, up to {start:%Y-%m-%d} at the latest"
                context.error(window.file, window.place, "not a past release", plant=hydro_id, expected=expected)
        releases[hydro_id] = [
            PastRelease((window.start - start) / _HOUR, (window.end - start) / _HOUR, window.value)
            for window in windows
        ]
    for hydro in plants.entries:
        if hydro.travel_time_hours and hydro.downstream_id is not None:
            covered_h = sum(
                max(end_h - max(start_h, -hydro.travel_time_hours), 0)
                for start_h, end_h, _ in releases.get(hydro.id, [])
            )
            if covered_h < hydro.travel_time_hours - 1e-6:
                cause = "its past_defluences do not cover this time, so less is on its way as the study starts"
                context.warn(HYDROS, plants.place(hydro, "travel_time_hours"), cause, plant=hydro.id)
    return releases


def _refuse_filling_from_outside(plants: EntityFile[HydroEntry]) -> None:
    for hydro in plants.entries:
        if hydro.filling is not None and hydro.filling.filling_inflow_m3s:
            place = plants.place(hydro, "filling.filling_inflow_m3s")
            plants.context.unsupported(HYDROS, place, "filling from outside the river", hydro.id)
