"""Carries a RiverWare reservoir over: its pool, its water balance and its outlets."""

import math

import numpy as np

from hpcfit.formats.riverware.curve_tables import stored_rising_curve, without_repeats
from hpcfit.formats.riverware.draft import DraftAmount, DraftObject, DraftSeries, DraftTable, Omission
from hpcfit.formats.riverware.power_plants import add_power_plant
from hpcfit.formats.riverware.routes import Routes
from hpcfit.formats.riverware.source import SourceObject, steps_where
from hpcfit.formats.riverware.workspace import folded
from hpcfit.model.arrays import Floats
from hpcfit.model.units import HM3_PER_M3S_HOUR

# The ways out that each of RiverWare's spill methods has
_SPILLWAYS_BY_METHOD = {
    "unregulated": ("Unregulated Spill",),
    "regulated": ("Regulated Spill",),
    "regulatedandunregulated": ("Regulated Spill", "Unregulated Spill"),
    "regulatedandbypass": ("Regulated Spill", "Bypass"),
    "regulatedbypassandunregulated": ("Regulated Spill", "Bypass", "Unregulated Spill"),
    "bypassregulatedandunregulated": ("Bypass", "Regulated Spill", "Unregulated Spill"),
}
_CREST_DEPTH_M = 0.001  # how far under a spillway's first row its crest is put, if the table has none
_HELD = "its stored results are part of hydrologic_inflow, and do not follow the pool"
_NOT_STORED = "the file holds no results of it, so its water is missing from the balance"


def convert_reservoir(source: SourceObject, routes: Routes) -> DraftObject:
    """Return a storage, level power, slope power or pumped storage reservoir as a `reservoir`."""
    draft = DraftObject("reservoir", source.name)
    levels = _elevation_volume(source)
    _add_initial_state(draft, source)
    _add_water(draft, source, routes)
    _add_given_releases(draft, source)

    volumes_hm3 = levels.rows[:, 1]
    draft.put("bounds.storage", DraftAmount([volumes_hm3[0], volumes_hm3[-1]], "volume"), "the ends of the table")
    draft.put("elevation_volume", levels)
    if source.method("Creditable Capacity Available"):
        draft.put("creditable_capacity", True, "the room up to bounds.storage")
    _add_spillways(draft, source, volumes_hm3[-1])
    if not add_power_plant(draft, source, routes, lowest_level_m=levels.rows[0, 0]):
        _add_release(draft, source, volumes_hm3[-1])
    if folded(source.kind) == "slopepowerreservoir":
        consequence = "the reservoir is a level pool, since RiverWare's segments are not hpcfit's one slope.table"
        source.omit(Omission("method", source.name, "Wedge storage", consequence))
    return draft


def _elevation_volume(source: SourceObject) -> DraftTable:
    rows = source.table("Elevation Volume Table", ["length", "volume"])
    if rows is not None:
        rows = np.unique(rows, axis=0)
        if (np.diff(rows[:, 1]) < 0).any():
            raise source.refusal("in its Elevation Volume Table, the storage falls as the pool rises")
        rows = without_repeats(rows, column=1)  # a fine table repeats its rounded volumes
    if rows is None or len(rows) < 2:
        raise source.refusal("its Elevation Volume Table is missing, or has fewer than two rows")
    return DraftTable(rows, {"elevation": "length", "volume": "volume"})


def _add_initial_state(draft: DraftObject, source: SourceObject) -> None:
    storage_hm3 = source.initial("Storage", "volume")
    level_m = source.initial("Pool Elevation", "length")
    storage_has_wedge = folded(source.kind) == "slopepowerreservoir" and level_m is not None
    if storage_hm3 is not None and not storage_has_wedge:
        draft.put("initial_storage", DraftAmount(storage_hm3, "volume"))
    elif level_m is not None:
        draft.put("initial_elevation", DraftAmount(level_m, "length"))
    else:
        raise source.refusal(
            "it has neither a Storage nor a Pool Elevation as the run starts; "
            "give it one, or run the model and save it with its outputs"
        )
    outflow_m3s = source.initial("Outflow", "flow")
    if outflow_m3s is not None and outflow_m3s >= 0:
        draft.put("initial_outflow", DraftAmount(outflow_m3s, "flow"))


def _add_water(draft: DraftObject, source: SourceObject, routes: Routes) -> None:
    """Add all that comes and goes, but for the outflow."""
    inflow_m3s = routes.arrivals(source, "Inflow", is_required=True)
    draft.put_flow("inflow", inflow_m3s + routes.arrivals(source, "Flow FROM Pumped Storage"))

    # What a river model has no key for is added to the hydrologic inflow, under the name of its slot.
    gains_m3s = {"Hydrologic Inflow": _hydrologic_inflow(source, routes)}
    gains_m3s |= _add_weather(draft, source)
    gains_m3s |= _add_bank_storage(draft, source)
    gains_m3s |= _exchanges(source, routes)
    parts = [slot for slot, gain_m3s in gains_m3s.items() if gain_m3s.any()]
    comment = "" if parts == ["Hydrologic Inflow"] else f"the net gain from the stored {', '.join(parts)}"
    draft.put_flow("hydrologic_inflow", np.sum(list(gains_m3s.values()), axis=0), comment)

    draft.put_flow("return_flow", source.not_negative("Return Flow", routes.arrivals(source, "Return Flow")))
    source.method("Diversion from Reservoir")  # it only limits the diversion, which is given
    draft.put_flow("diversion", routes.diversion(source))


def _hydrologic_inflow(source: SourceObject, routes: Routes) -> Floats:
    if source.is_switched_off("Hydrologic Inflow"):
        return np.zeros(source.workspace.timeline.count)
    is_linked = bool(routes.partners(source.name, "Hydrologic Inflow"))
    net_m3s = source.series("Hydrologic Inflow Net", "flow")
    adjustment_m3s = source.series_or_zero("Hydrologic Inflow Adjust", "flow")
    summed_m3s = routes.arrivals(source, "Hydrologic Inflow") + adjustment_m3s
    if net_m3s is not None and not is_linked:
        return np.where(np.isnan(net_m3s), summed_m3s, net_m3s)
    if source.method("Hydrologic Inflow") not in ("", "inputhydrologicinflow") and not is_linked:
        source.omit_method("Hydrologic Inflow", "the file holds no results of it, so only its inputs are taken")
    return summed_m3s


def _add_weather(draft: DraftObject, source: SourceObject) -> dict[str, Floats]:
    """Add evaporation and precipitation. Return the gain by rain, if that is known only as a stored volume."""
    category = "Evaporation and Precipitation"
    method = source.method(category)
    if not method:
        return {}
    area = None
    if method == "inputevaporation":
        area = stored_rising_curve(source, "Elevation Area Table", {"elevation": "length", "area": "area"})
    draft.put("elevation_area", area)

    has_rates = False
    for key, slot in (("evaporation_rate", "Evaporation Rate"), ("precipitation_rate", "Precipitation Rate")):
        rate_m_per_h = source.series_or_zero(slot, "rate") if area is not None else None
        if rate_m_per_h is not None and rate_m_per_h.any():
            draft.put(key, DraftSeries(rate_m_per_h, "rate"))
            has_rates = True
    evaporated_hm3 = None if "evaporation_rate" in draft.values else source.series("Evaporation", "volume")
    rain_m3s = None if "precipitation_rate" in draft.values else _volume_as_flow(source, "Precipitation Volume")

    if evaporated_hm3 is None and rain_m3s is None and not has_rates:
        source.omit_method(category, _NOT_STORED)
    if evaporated_hm3 is not None and np.nan_to_num(evaporated_hm3).any():
        draft.put("evaporation", DraftSeries(source.filled("Evaporation", evaporated_hm3), "volume"))
        if method != "inputevaporation":
            source.omit_method(category, "its stored volumes are the series evaporation, and do not follow the pool")
    if rain_m3s is None or not rain_m3s.any():
        return {}
    source.omit_slot("Precipitation Volume", _HELD)
    return {"Precipitation Volume": rain_m3s}


def _add_bank_storage(draft: DraftObject, source: SourceObject) -> dict[str, Floats]:
    """Add the banks' coefficient. If they have no single one, return the stored gain from them."""
    method = source.method("Bank Storage")
    if not method:
        return {}
    reason = ""
    rows = source.table("Bank Storage Coefficient", ["number", "number"]) if method == "crssbankstorage" else None
    if rows is not None:
        rising, falling = rows[0].tolist()
        if rising == falling >= 0:
            draft.put("bank_storage_coefficient", DraftAmount(rising, "number"))
            return {}
        reason = "a river model has one coefficient, of at least 0, for a rising and a falling pool; "
    loss_m3s = _volume_as_flow(source, "Change in Bank Storage")
    source.omit_method("Bank Storage", reason + (_NOT_STORED if loss_m3s is None else _HELD))
    return {} if loss_m3s is None else {"Change in Bank Storage": -loss_m3s}


def _exchanges(source: SourceObject, routes: Routes) -> dict[str, Floats]:
    """Return the stored gains from seepage, pumps, and a canal that is left out."""
    gains_m3s = {}
    if source.method("Seepage"):
        loss_m3s = source.series("Seepage", "flow")
        source.omit_method("Seepage", _NOT_STORED if loss_m3s is None else _HELD)
        if loss_m3s is not None:
            gains_m3s["Seepage"] = -source.filled("Seepage", loss_m3s)

    for slot, sign in (("Canal Flow", 1.0), ("Flow TO Pumped Storage", -1.0), ("Pumped Flow", 1.0)):
        if slot == "Canal Flow" and source.name in routes.joined_by_canal:
            continue
        gains_m3s[slot] = sign * source.series_or_zero(slot, "flow")
        if gains_m3s[slot].any():
            source.omit_slot(slot, _HELD)
    if folded(source.kind) == "pumpedstorage":
        source.omit(Omission("method", source.name, "Pumping", "the reservoir has no pump, and draws no power"))
    return gains_m3s


def _volume_as_flow(source: SourceObject, slot: str) -> Floats | None:
    volume_hm3 = source.series(slot, "volume")
    if volume_hm3 is None:
        return None
    return source.filled(slot, volume_hm3) / (HM3_PER_M3S_HOUR * source.workspace.timeline.hours)


def _add_given_releases(draft: DraftObject, source: SourceObject) -> None:
    outflow_m3s = source.series("Outflow", "flow")
    if outflow_m3s is None:
        source.omit_slot("Outflow", "the file holds no values, so a dispatch chooses it, and `simulate` needs one")
        return
    if np.isnan(outflow_m3s).any():
        blank_steps = steps_where(np.isnan(outflow_m3s))
        source.omit_slot("Outflow", f"the file holds no value for {blank_steps}, so it is free there")
    draft.put("outflow", DraftSeries(source.not_negative("Outflow", outflow_m3s), "flow"), "as RiverWare stored it")

    # Spill over a free crest follows from the pool, so it needs no series.
    if source.method("Spill") not in ("", "unregulated"):
        spill_m3s = np.clip(source.series_or_zero("Spill", "flow"), 0.0, np.nan_to_num(outflow_m3s).clip(0.0))
        draft.put_flow("spill", spill_m3s, "the least of that which is spilt")


def _add_spillways(draft: DraftObject, source: SourceObject, full_hm3: float) -> None:
    method = source.method("Spill")
    if not method:
        return
    tables = {}
    for way in _SPILLWAYS_BY_METHOD.get(method, ()):
        table = stored_rising_curve(source, f"{way} Table", {"elevation": "length", "flow": "flow"})
        if table is None:
            source.omit_slot(f"{way} Table", "it is empty, so the reservoir lacks this way out")
            continue
        tables[way.lower().replace(" ", "_")] = _from_the_crest(table) if way == "Unregulated Spill" else table
        fraction = source.series(f"{way} Capacity Fraction", "number")
        if fraction is not None and (fraction < 1).any():
            source.omit_slot(f"{way} Capacity Fraction", "the spillway has its full capacity in every step")
    for key, table in tables.items():
        draft.put(key, table)
    if not tables:
        source.omit_method("Spill", "the reservoir may spill at any level, up to bounds.spill")
        draft.put("bounds.spill", _ample_flows(source, full_hm3), "not from RiverWare")


def _from_the_crest(table: DraftTable) -> DraftTable:
    """Nothing spills under a table's first row, which a river model states by a row with no flow."""
    first_level_m, first_m3s = table.rows[0]
    if first_m3s <= 0:
        return table
    return DraftTable(np.vstack(([first_level_m - _CREST_DEPTH_M, 0.0], table.rows)), table.columns)


def _add_release(draft: DraftObject, source: SourceObject, full_hm3: float) -> None:
    """Add what limits the release of a reservoir with no turbines."""
    slot = "Max Flow Through Turbines" if source.method("Power") == "nopowerturbineflow" else "Max Release"
    capacity = stored_rising_curve(source, slot, {"elevation": "length", "flow": "flow"})
    draft.put("max_release", capacity)
    if capacity is None:
        draft.put("bounds.outflow", _ample_flows(source, full_hm3), "not from RiverWare, which has no table for it")


def _ample_flows(source: SourceObject, full_hm3: float) -> DraftAmount:
    """Return bounds for a flow that no table limits: a round number past twice the greatest stored flow."""
    greatest_m3s = max(source.series_or_zero(slot, "flow").max() for slot in ("Outflow", "Inflow"))
    if source.series("Outflow", "flow") is None or greatest_m3s <= 0:
        greatest_m3s += full_hm3 / (HM3_PER_M3S_HOUR * source.workspace.timeline.hours.min())
    return DraftAmount([0.0, 10.0 ** math.ceil(math.log10(2 * max(greatest_m3s, 1.0)))], "flow")
