"""Carries over the turbines and the tailwater of a RiverWare reservoir."""

import numpy as np

from hpcfit.formats.river.units import Measure
from hpcfit.formats.riverware.curve_tables import stored_curve, stored_rising_curve
from hpcfit.formats.riverware.draft import DraftAmount, DraftObject, DraftSeries, DraftTable, DraftValue
from hpcfit.formats.riverware.routes import Routes
from hpcfit.formats.riverware.source import SourceObject, steps_where
from hpcfit.formats.riverware.workspace import SlotAddress, folded
from hpcfit.model.arrays import Floats
from hpcfit.model.limits import MAX_AXIS_POINTS

_Keys = dict[str, DraftValue]
_BASE_VALUE = "Tailwater Base Value"
_STAGE_FLOW_TABLE = "Stage Flow Tailwater Table"
_POWER_PER_FLOW: Measure = ("power", "flow")
# For each slot of a table by head, the name of its second column and what that measures
_COEFFICIENT_TABLES: dict[str, tuple[str, Measure]] = {
    "Max Turbine Q": ("flow", "flow"),
    "Best Turbine Q": ("flow", "flow"),
    "Max Power Coefficient": ("coefficient", _POWER_PER_FLOW),
    "Best Power Coefficient": ("coefficient", _POWER_PER_FLOW),
}
_UNIT_TABLES: dict[str, tuple[str, Measure]] = {
    "Best Generator Flow": ("flow", "flow"),
    "Best Generator Power": ("power", "power"),
}
# The columns of Tailwater Coefficients: a word of the heading, the key of the term, and what it measures
_TAILWATER_TERMS: tuple[tuple[str, str, Measure], ...] = (
    ("const", "constant", "length"),
    ("flow", "outflow", ("length", "flow")),
    ("base", "base_value", "number"),
    ("elev", "tailwater", "number"),
)


def add_power_plant(draft: DraftObject, source: SourceObject, routes: Routes, lowest_level_m: float) -> bool:
    """Add a reservoir's turbines and tailwater, and tell whether it has both."""
    method = source.method("Power")
    if method in ("", "nopowerturbineflow"):
        if source.method("Tailwater"):
            source.omit_method("Tailwater", "")
        if not method and folded(source.kind) != "storagereservoir":
            source.omit_method("Power", "the file names no method, so the reservoir makes no power")
        return False
    if method == "unitpowertable":
        reason = "the import does not know how the file lays out the tables of units, so the reservoir makes no power"
        source.omit_method("Power", f"{reason} until each unit is written as a [generating_unit.NAME]")
        return False
    turbines = _turbines(source, method)
    if turbines is None:
        source.omit_method("Power", "hpcfit lacks it or the file lacks its tables, so the reservoir makes no power")
        return False
    tailwater = _tailwater(source, routes) or _stored_tailwater(source)
    if tailwater is None:
        source.omit_method("Tailwater", "the file gives no tailwater that can be used, so the reservoir makes no power")
        return False

    for key, value in turbines.items():
        draft.put(key, value)
    draft.put("capacity_fraction", _capacity_fraction(source))
    for key, value in tailwater.items():
        draft.put(f"tailwater.{key}", value)
    if any(key.startswith("coefficients.previous") for key in tailwater):
        draft.put("power.method", "piecewise", "a surface allows no term of the step before")
        if "initial_outflow" not in draft.values:
            source.omit_slot("Outflow", "the tailwater needs it as the run starts, and it is taken as 0 there")
            draft.put("initial_outflow", DraftAmount(0.0, "flow"), "not from RiverWare")

    if source.scalar("Minimum Power Elevation", "length") > lowest_level_m:
        source.omit_slot("Minimum Power Elevation", "the turbines also run with the pool under it")
    if source.series("Plant Power Limit", "power") is not None:
        source.omit_slot("Plant Power Limit", "power is not held to it")
    return True


def _turbines(source: SourceObject, method: str) -> _Keys | None:
    if method == "plantefficiencycurve":
        return _by_power_table(source)
    if method == "plantpowercoefficient":
        return _by_head(source, _COEFFICIENT_TABLES)
    if method in ("peakpower", "peakandbase"):
        return _by_equal_units(source)
    return None


def _by_power_table(source: SourceObject) -> _Keys | None:
    rows = source.table("Plant Power Table", ["length", "flow", "power"])
    if rows is None:
        return None
    heads_m, flows_m3s, _ = rows.T
    heads_with_no_start_m = np.setdiff1d(heads_m, heads_m[flows_m3s == 0])
    starts = np.outer(heads_with_no_start_m, [1.0, 0.0, 0.0])  # no flow gives no power
    rows = np.unique(np.vstack((rows, starts)), axis=0)
    return {"plant_power": DraftTable(rows, {"head": "length", "turbine_release": "flow", "power": "power"})}


def _by_equal_units(source: SourceObject) -> _Keys | None:
    count = source.scalar("Number of Units", "number")
    tables = _by_head(source, _UNIT_TABLES)
    if tables is None or not count >= 1:
        return None
    source.omit_method("Power", "all turbined water makes power at the units' best efficiency, at the step's own head")
    return {"number_of_units": round(count), **tables}


def _by_head(source: SourceObject, slots: dict[str, tuple[str, Measure]]) -> _Keys | None:
    """Return tables by head, and a head inside the first at which a dispatch can start to linearise."""
    tables = {}
    for slot, (column, measure) in slots.items():
        table = stored_curve(source, slot, {"head": "length", column: measure})
        if table is None:
            return None
        tables[slot.lower().replace(" ", "_")] = table
    heads_m = next(iter(tables.values())).rows[:, 0]
    stored_heads_m = source.series("Operating Head", "length")
    usual_head_m = np.nanmedian(heads_m if stored_heads_m is None else stored_heads_m)
    head_m = float(np.clip(round(usual_head_m, 1), heads_m[0], heads_m[-1]))
    return {**tables, "power.head": DraftAmount(head_m, "length")}


def _capacity_fraction(source: SourceObject) -> DraftSeries | None:
    fraction = source.series("Power Plant Cap Fraction", "number")
    if fraction is None:
        return None
    fraction = np.nan_to_num(fraction, nan=1.0)
    is_outside = (fraction < 0) | (fraction > 1)
    if is_outside.any():
        source.omit_slot("Power Plant Cap Fraction", f"it is cut to between 0 and 1 in {steps_where(is_outside)}")
    if (fraction >= 1).all():
        return None
    return DraftSeries(fraction.clip(0.0, 1.0), "number")


def _tailwater(source: SourceObject, routes: Routes) -> _Keys | None:
    """Return the keys of the chosen method, or None if hpcfit lacks it or the file lacks its data."""
    method = source.method("Tailwater")
    if method == "linkedorinput" and not routes.partners(source.name, _BASE_VALUE):
        given = _tailwater_series(source)
        if given is not None:
            return given
    base = _base_value(source, routes)

    if method == "linkedorinput" and base is not None:
        return {"method": "linked_or_input", "base_value": base}
    if method == "basevalueonly" and base is not None:
        return {"method": "base_value_only", "base_value": base}
    if method == "basevaluepluslookuptable":
        rise = stored_rising_curve(source, "Tailwater Table", {"outflow": "flow", "rise": "length"})
        is_base_lost = base is None and bool(routes.partners(source.name, _BASE_VALUE))
        if rise is not None and not is_base_lost:
            # With no base value, the table holds whole elevations.
            return {"method": "base_value_plus_lookup", "base_value": base or DraftAmount(0.0, "length"), "table": rise}
    if method == "stageflowlookuptable":
        return _by_stage_and_flow(source, base)
    if method == "coefficientstable":
        return _by_tailwater_coefficients(source, base)
    return None


def _stored_tailwater(source: SourceObject) -> _Keys | None:
    given = _tailwater_series(source)
    if given is not None:
        source.omit_method("Tailwater", "the tailwater keeps its stored values, whatever the releases are")
    return given


def _tailwater_series(source: SourceObject) -> _Keys | None:
    levels_m = source.series("Tailwater Elevation", "length")
    if levels_m is None:
        return None
    return {"method": "linked_or_input", "elevation": _level_series(source, "Tailwater Elevation", levels_m)}


def _base_value(source: SourceObject, routes: Routes) -> str | DraftSeries | None:
    """Return the name of the reservoir whose pool is the base value, or else the stored values."""
    for partner in routes.partners(source.name, _BASE_VALUE):
        if partner.owner in routes.imported and folded(partner.slot) == "poolelevation":
            routes.mark_followed(SlotAddress(source.name, _BASE_VALUE), partner)
            return partner.owner
    levels_m = routes.given(source, _BASE_VALUE, "length")
    if levels_m is None:
        return None
    series = _level_series(source, _BASE_VALUE, levels_m)
    if source.initial(_BASE_VALUE, "length") not in (None, series.values[0]):
        source.omit_slot(_BASE_VALUE, "as the run starts it has the value of step 1, and not its own")
    return series


def _level_series(source: SourceObject, slot: str, levels_m: Floats) -> DraftSeries:
    is_blank = np.isnan(levels_m)
    if is_blank.any():
        source.omit_slot(slot, f"the file holds no value for {steps_where(is_blank)}, so it is interpolated there")
    steps = np.arange(len(levels_m))
    return DraftSeries(np.interp(steps, steps[~is_blank], levels_m[~is_blank]), "length")


def _by_stage_and_flow(source: SourceObject, base: str | DraftSeries | None) -> _Keys | None:
    rows = source.table(_STAGE_FLOW_TABLE, ["flow", "length", "length"])
    if rows is None or base is None:
        return None
    stored_base_m = source.series(_BASE_VALUE, "length")
    reference_m = source.scalar("Tail Water Reference Elevation", "length")
    if stored_base_m is not None and (stored_base_m < reference_m).any():
        source.omit_slot("Tail Water Reference Elevation", "the base value is used even where it lies under this")
    columns: dict[str, Measure] = {"outflow": "flow", "base_value": "length", "tailwater": "length"}
    return {"method": "stage_flow", "base_value": base, "table": DraftTable(_on_full_grid(source, rows), columns)}


def _on_full_grid(source: SourceObject, rows: Floats) -> Floats:
    """Give every outflow a row at every base value.

    RiverWare interpolates within blocks of outflow, and a river model within blocks of base value. On a full grid
    the two agree. Where a block stops short of a base value, the blocks on either side give the level.
    """
    rows = np.unique(rows, axis=0)
    outflows_m3s, base_values_m = np.unique(rows[:, 0]), np.unique(rows[:, 1])
    if max(len(outflows_m3s), len(base_values_m)) > MAX_AXIS_POINTS:
        raise source.refusal(f"its {_STAGE_FLOW_TABLE} has more than {MAX_AXIS_POINTS:,} outflows or stages")
    levels_m = np.empty((len(outflows_m3s), len(base_values_m)))
    for index, outflow_m3s in enumerate(outflows_m3s):
        _, block_base_values_m, block_levels_m = rows[rows[:, 0] == outflow_m3s].T
        levels_m[index] = np.interp(base_values_m, block_base_values_m, block_levels_m, left=np.nan, right=np.nan)
    for column_m in levels_m.T:
        is_known = ~np.isnan(column_m)
        column_m[:] = np.interp(outflows_m3s, outflows_m3s[is_known], column_m[is_known])
    never_falling_m = np.maximum.accumulate(levels_m, axis=0)
    if (never_falling_m > levels_m).any():
        source.omit_slot(_STAGE_FLOW_TABLE, "where the tailwater would fall as the outflow rises, it is held level")
    grid = np.meshgrid(outflows_m3s, base_values_m, indexing="ij")
    return np.column_stack([column.ravel() for column in (*grid, never_falling_m)])


def _by_tailwater_coefficients(source: SourceObject, base: str | DraftSeries | None) -> _Keys | None:
    """Read a table with a column for each term, a row for this step and a row for the step before."""
    labels = source.column_labels("Tailwater Coefficients")
    if len(labels) != len(_TAILWATER_TERMS):
        return None
    if not all(word in label for label, (word, _, _) in zip(labels, _TAILWATER_TERMS, strict=True)):
        return None
    rows = source.table("Tailwater Coefficients", [measure for _, _, measure in _TAILWATER_TERMS], keeps_blanks=True)
    if rows is None or len(rows) != 2:
        return None

    keys: _Keys = {"method": "coefficients"}
    if base is not None:
        keys["base_value"] = base
    for prefix, row in zip(("", "previous_"), np.nan_to_num(rows).tolist(), strict=True):
        for (_, term, measure), coefficient in zip(_TAILWATER_TERMS, row, strict=True):
            if coefficient == 0:
                continue
            if prefix + term == "tailwater" or (term == "base_value" and base is None):
                return None
            keys[f"coefficients.{prefix}{term}"] = DraftAmount(coefficient, measure)
    return keys
