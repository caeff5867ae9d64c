"""The exact production function, point by point, for kernels. `plant` is an array from `pack_plant`.

    power = 9.81e-3 · efficiency · q · max(net head, 0),  or table(net head, q)
    net head = (forebay(v) − tailrace(f · q + s, level downstream)) · (1 − loss factor) − constant loss

Here v is the storage and q the turbined flow. The factor f is 1 and s is the spill, unless the plant has a
`tailrace_flow`; then s is its lateral flow. A name that ends in `_at` is a position in `plant`.
"""

from hpcfit.kernels.declaration import inner
from hpcfit.model.arrays import Floats
from hpcfit.physics.packing import (
    BASE_WEIGHT,
    CURVE_X,
    FAMILY_EXTENDS,
    FAMILY_KEYS,
    FOREBAY_AT,
    LOSS_FACTOR,
    LOSS_M,
    MW_PER_M3S_PER_M,
    OWN_OUTFLOW_FACTOR,
    POWER_TABLE_AT,
    SEGMENT_BREAKS,
    SEGMENT_TERMS,
    TAILRACE_AT,
    TURBINE_CAPACITY_AT,
)


@inner
def _find_interval(plant: Floats, starts_at: int, count: int, x: float) -> int:
    """Find by bisection which of `count` intervals holds x. The first and the last reach to infinity."""
    low = 0
    high = count - 1
    while low < high:
        middle = (low + high + 1) // 2
        if plant[starts_at + middle] <= x:
            low = middle
        else:
            high = middle - 1
    return low


@inner
def _curve_value(plant: Floats, at: int, x: float) -> float:
    """Evaluate a curve, which is level beyond its ends."""
    count = int(plant[at])
    last = count - 1
    x_at = at + CURVE_X
    y_at = x_at + count
    if x <= plant[x_at]:
        return float(plant[y_at])
    if x >= plant[x_at + last]:
        return float(plant[y_at + last])
    left = _find_interval(plant, x_at, last, x)
    left_x = plant[x_at + left]
    left_y = plant[y_at + left]
    slope = (plant[y_at + left + 1] - left_y) / (plant[x_at + left + 1] - left_x)
    return float(left_y + slope * (x - left_x))


@inner
def _segments_value(plant: Floats, at: int, x: float, neighbour_at: int) -> float:
    """Evaluate segments, with x clamped to the range that they and the neighbour's cover between them."""
    count = int(plant[at])
    terms = int(plant[at + SEGMENT_TERMS])
    breaks_at = at + SEGMENT_BREAKS
    origins_at = breaks_at + count + 1
    neighbour_count = int(plant[neighbour_at])
    neighbour_breaks_at = neighbour_at + SEGMENT_BREAKS

    lowest = min(plant[breaks_at], plant[neighbour_breaks_at])
    highest = max(plant[breaks_at + count], plant[neighbour_breaks_at + neighbour_count])
    clamped = min(max(x, lowest), highest)
    segment = _find_interval(plant, breaks_at, count, clamped)

    # Horner's rule
    from_origin = clamped - plant[origins_at + segment]
    coefficients_at = origins_at + count + segment * terms
    value = 0.0
    for power in range(terms - 1, -1, -1):
        value = value * from_origin + plant[coefficients_at + power]
    return value


@inner
def _family_value(plant: Floats, at: int, x: float, key: float) -> float:
    """Evaluate a family. Past the first and last keys, the straight line between members goes on."""
    count = int(plant[at])
    extends = plant[at + FAMILY_EXTENDS] != 0
    keys_at = at + FAMILY_KEYS
    offsets_at = keys_at + count

    below = _find_interval(plant, keys_at, count - 1, key)
    below_at = at + int(plant[offsets_at + below])
    if count == 1:
        return _segments_value(plant, below_at, x, below_at)
    above_at = at + int(plant[offsets_at + below + 1])
    below_key = plant[keys_at + below]
    share = (key - below_key) / (plant[keys_at + below + 1] - below_key)
    below_value = _segments_value(plant, below_at, x, above_at if extends else below_at)
    above_value = _segments_value(plant, above_at, x, below_at if extends else above_at)
    return float(below_value + share * (above_value - below_value))


@inner
def forebay_m(plant: Floats, storage_hm3: float) -> float:
    """Return the level of the reservoir."""
    return _curve_value(plant, int(plant[FOREBAY_AT]), storage_hm3)


@inner
def forebay_table_hm3(plant: Floats) -> tuple[float, float]:
    """Return the first and the last storage of the forebay table."""
    at = int(plant[FOREBAY_AT])
    count = int(plant[at])
    storages_at = at + CURVE_X
    return float(plant[storages_at]), float(plant[storages_at + count - 1])


@inner
def tailrace_m(plant: Floats, turbined_m3s: float, spill_m3s: float, downstream_level_m: float) -> float:
    """Return the level below the dam."""
    has_factor = plant[FOREBAY_AT] > OWN_OUTFLOW_FACTOR  # the forebay table follows the header
    own_factor = plant[OWN_OUTFLOW_FACTOR] if has_factor else 1.0
    outflow_m3s = own_factor * turbined_m3s + spill_m3s
    at = int(plant[TAILRACE_AT])
    count = int(plant[at])
    keys_at = at + FAMILY_KEYS
    key_m = min(max(downstream_level_m, plant[keys_at]), plant[keys_at + count - 1])
    return float(plant[BASE_WEIGHT] * downstream_level_m + _family_value(plant, at, outflow_m3s, key_m))


@inner
def net_head_m(plant: Floats, gross_head_m: float) -> float:
    """Return the head that is left after hydraulic losses, which may be negative."""
    return float(gross_head_m * (1.0 - plant[LOSS_FACTOR]) - plant[LOSS_M])


@inner
def usable_flow_m3s(plant: Floats, head_m: float, turbined_m3s: float) -> float:
    """Return the flow, cut back to what the turbines pass at this net head."""
    at = int(plant[TURBINE_CAPACITY_AT])
    if at == 0:
        return turbined_m3s
    return min(turbined_m3s, _curve_value(plant, at, head_m))


@inner
def _table_power_mw(plant: Floats, head_m: float, turbined_m3s: float) -> float:
    # Power is nearly proportional to head, so the table is continued past its first and last heads.
    flow_m3s = usable_flow_m3s(plant, head_m, turbined_m3s)
    return max(_family_value(plant, int(plant[POWER_TABLE_AT]), flow_m3s, head_m), 0.0)


@inner
def uncapped_power_mw(plant: Floats, gross_head_m: float, turbined_m3s: float) -> float:
    """Return the power before the plant's capacity limits it."""
    head_m = max(net_head_m(plant, gross_head_m), 0.0)
    if plant[POWER_TABLE_AT]:
        return _table_power_mw(plant, head_m, turbined_m3s)
    return float(plant[MW_PER_M3S_PER_M] * turbined_m3s * head_m)
