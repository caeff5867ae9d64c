"""The names of slots, and what each measures."""

from hpcfit.model.units import Quantity

SlotKey = tuple[str, str]  # the name of an object, and that of one of its slots

_SLOTS_BY_QUANTITY: dict[Quantity, tuple[str, ...]] = {
    "flow": (
        "inflow",
        "outflow",
        "release",
        "turbine_release",
        "spill",
        "regulated_spill",
        "unregulated_spill",
        "bypass",
        "diversion",
        "hydrologic_inflow",
        "local_inflow",
        "return_flow",
        "pumped_flow",
        "turbine_capacity",
        "release_capacity",
        "regulated_spill_capacity",
        "unregulated_spill_capacity",
        "bypass_capacity",
        "available_for_diversion",
        "best_turbine_release",
        "scheduled_turbine_release",
        "flow",
        "canal_flow",
        "profile_flow",
    ),
    "volume": (
        "storage",
        "anticipated_storage",
        "evaporation",
        "precipitation",
        "in_transit",
        "bank_storage_change",
        "creditable_capacity",
        "live_capacity",
    ),
    "length": (
        "pool_elevation",
        "tailwater_elevation",
        "tailwater_base_value",
        "operating_head",
        "net_head",
        "head",
        "backwater_elevation",
    ),
    "area": ("surface_area",),
    "power": (
        "power",
        "pump_power",
        "hydro_power",
        "net_power",
        "load",
        "modified_load",
        "allocated_power",
        "up_reserve",
        "down_reserve",
        "scheduled_power",
        "regulation",
        "regulation_up",
        "regulation_down",
    ),
    "energy": ("energy", "pump_energy", "energy_in_storage", "hydro_energy", "net_energy", "allocated_energy"),
    "money": (
        "storage_value",
        "avoided_cost",
        "net_avoided_cost",
        "turbined_water_value",
        "spilled_water_value",
        "startup_cost",
        "regulation_cost",
        "regulation_value",
    ),
    "number": ("on", "startup", "shutdown", "units_on"),
}
SLOT_QUANTITIES = {slot: quantity for quantity, slots in _SLOTS_BY_QUANTITY.items() for slot in slots}

SPILLWAYS = ("regulated_spill", "bypass", "unregulated_spill")
VARIABLE_SLOT = "value"  # the one slot of a user's variable


def quantity_of(key: SlotKey) -> Quantity:
    """Return what a slot measures. A user's variable, and a hidden slot, count as plain numbers."""
    _, slot = key
    return SLOT_QUANTITIES.get(slot, "number")


def is_hidden(key: SlotKey) -> bool:
    """Tell whether a slot is only a step in a calculation."""
    _, slot = key
    return slot.startswith("_")


def require_listed(key: SlotKey) -> None:
    """Refuse a slot that users would see with no unit, because it is not listed under a quantity."""
    name, slot = key
    if slot not in SLOT_QUANTITIES and slot != VARIABLE_SLOT and not is_hidden(key):
        raise ValueError(
            f"the slot {name}.{slot} has no quantity: list it in hpcfit/river/slots.py, or hide it as _{slot}"
        )


def slot_text(key: SlotKey) -> str:
    """Write a slot as a goal does."""
    name, slot = key
    return name if slot == VARIABLE_SLOT else f"{name}.{slot}"
