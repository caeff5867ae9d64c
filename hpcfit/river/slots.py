"""The names of slots, and what each measures."""

from typing import Literal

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
        "up_reserve_flow",
        "down_reserve_flow",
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
BEST_RELEASE_SLOT = "best_turbine_release"

Direction = Literal["up", "down"]  # of a reserve
DIRECTIONS: tuple[Direction, ...] = ("up", "down")
# The slots that users also see with a reserve called on
SHADOWED_SLOTS = (
    "storage",
    "pool_elevation",
    "outflow",
    "turbine_release",
    "spill",
    *SPILLWAYS,
    "tailwater_elevation",
    "operating_head",
    "power",
)


def shadow_slot(slot: str, direction: Direction) -> str:
    """Name the slot that shows another with a reserve called on. It is hidden unless it is in `SHADOWED_SLOTS`."""
    prefix = "" if slot in SHADOWED_SLOTS else "_"
    return f"{prefix}{slot}_with_{direction}_reserve"


def scheduled_slot(slot: str) -> str:
    """Return the slot that a shadow slot shows with a reserve called on. Any other slot is its own."""
    return _SCHEDULED_SLOTS.get(slot, slot)


_SCHEDULED_SLOTS = {shadow_slot(slot, direction): slot for direction in DIRECTIONS for slot in SHADOWED_SLOTS}
SLOT_QUANTITIES |= {shadow: SLOT_QUANTITIES[slot] for shadow, slot in _SCHEDULED_SLOTS.items()}
# Each slot of a reserve, and the direction of that reserve
RESERVE_DIRECTIONS = {
    slot: direction
    for direction in DIRECTIONS
    for slot in (
        f"{direction}_reserve",
        f"{direction}_reserve_flow",
        *(shadow_slot(scheduled, direction) for scheduled in SHADOWED_SLOTS),
    )
}
OPTIONAL_SLOTS = (BEST_RELEASE_SLOT, *RESERVE_DIRECTIONS)  # built only where a goal or a bound names one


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
