"""A plant's power table and turbine capacity, from any description of its turbines.

The descriptions by coefficients and by equal units come with rules that choose the points of linearisation. Source:
RiverWare's optimization manual, "Plant Automation" and "Peak Automation".
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hpcfit.model.arrays import Floats
from hpcfit.model.curves import Curve, CurveFamily
from hpcfit.river.commitment.best_split import best_power_by_head, capacity_by_head, plant_heads_m
from hpcfit.river.commitment.unit_plant import UnitPlant
from hpcfit.river.curves import curve_family
from hpcfit.river.points import Points

# Automatic points keep this far inside their tables.
_FLOW_MARGIN_M3S = 0.01
_HEAD_MARGIN_M = 0.5
_ROUNDING = 1e-12  # flows that differ by a smaller share are the same
_LEAST_HEAD_GAPS = 8  # in the table of a plant of generating units
_MOST_HEADS = 17


@dataclass(frozen=True)
class TurbineTables:
    """What a plant's turbines can do, however they were described.

    Attributes
    ----------
    power
        MW by m³/s, for each head in m.
    capacity
        The greatest flow in m³/s, by m of head.
    best_flow
        The most efficient flow in m³/s, by m of head. Only the description by coefficients has it.
    is_by_units
        Whether the description is that by equal units, which RiverWare calls a peak plant.
    unit_plant
        The generating units, if the tables were worked out from those.
    """

    power: CurveFamily
    capacity: Curve
    best_flow: Curve | None = None
    is_by_units: bool = False
    unit_plant: UnitPlant | None = None

    @property
    def has_automatic_points(self) -> bool:
        """Whether RiverWare has a rule that chooses the points for this description."""
        return self.is_by_units or self.best_flow is not None


def turbines_from_table(power_by_head: Mapping[float, Curve], capacity: Curve | None) -> TurbineTables:
    """Describe turbines by a table of power.

    Parameters
    ----------
    power_by_head
        MW by m³/s, for each rising head in m.
    capacity
        m³/s by m of head. Without it, the capacity at each head is the flow at which its curve ends.
    """
    if capacity is None:
        last_flows_m3s = [_last_useful_flow_m3s(power) for power in power_by_head.values()]
        capacity = Curve(np.array(list(power_by_head)), np.array(last_flows_m3s))
    return TurbineTables(power=curve_family(power_by_head), capacity=capacity)


def turbines_from_coefficients(
    *, max_flow: Curve, best_flow: Curve, max_coefficient: Curve, best_coefficient: Curve
) -> TurbineTables:
    """Describe turbines by two operating points at each head: the most efficient flow, and the greatest.

    Parameters
    ----------
    max_flow, best_flow
        m³/s by m of head. The power table gets the heads of `max_flow`.
    max_coefficient, best_coefficient
        MW for each m³/s at those two flows, by m of head.
    """
    power_by_head = {}
    for head_m, max_m3s in zip(max_flow.x.tolist(), max_flow.y.tolist(), strict=True):
        best_m3s = float(best_flow.at(head_m))
        points = [(best_m3s, best_m3s * float(best_coefficient.at(head_m)))]
        if best_m3s < max_m3s * (1 - _ROUNDING):
            points.append((max_m3s, max_m3s * float(max_coefficient.at(head_m))))
        power_by_head[head_m] = _padded_power_curve(points, max_flow.y.max())
    return TurbineTables(power=curve_family(power_by_head), capacity=max_flow, best_flow=best_flow)


def heads_with_best_flow_above_max(max_flow: Curve, best_flow: Curve) -> list[float]:
    """Return the heads, in m, at which the two tables of a description by coefficients contradict each other."""
    is_above = best_flow.at(max_flow.x) > max_flow.y * (1 + _ROUNDING)
    return [float(head_m) for head_m in max_flow.x[is_above]]


def turbines_from_units(unit_count: int, unit_flow: Curve, unit_power: Curve) -> TurbineTables:
    """Describe turbines as equal units, each of which runs at its best point or not at all.

    Parameters
    ----------
    unit_count
        How many units the plant has.
    unit_flow, unit_power
        One unit's m³/s and MW at its best point, by m of head. The power table gets the heads of `unit_flow`.
    """
    capacity = Curve(unit_flow.x, unit_flow.y * unit_count)
    power_by_head = {}
    for head_m, flow_m3s in zip(capacity.x.tolist(), capacity.y.tolist(), strict=True):
        power_mw = float(unit_power.at(head_m)) * unit_count
        power_by_head[head_m] = _padded_power_curve([(flow_m3s, power_mw)], capacity.y.max())
    return TurbineTables(power=curve_family(power_by_head), capacity=capacity, is_by_units=True)


def turbines_from_generating_units(plant: UnitPlant, other_heads_m: Sequence[float] = ()) -> TurbineTables:
    """Describe turbines by the most power that their units give together, with at most each flow.

    The tables are by operating head. They span the heads of the units' tables at any flow, and `other_heads_m`.
    """
    capacity = capacity_by_head(plant)
    heads_m = plant_heads_m(plant)
    if len(heads_m) > 1:
        most_loss_m = float(plant.penstock_loss.at(capacity.y.max())) if plant.penstock_loss else 0.0
        heads_m = _filled_heads_m(np.union1d(heads_m, [heads_m[-1] + most_loss_m, *other_heads_m]))
    power = curve_family(best_power_by_head(plant, heads_m))
    return TurbineTables(power=power, capacity=capacity, unit_plant=plant)


def automatic_power_points(turbines: TurbineTables, head_m: float) -> Points:
    """Choose the flows at which to linearise power at this head. A description by a table gets none."""
    if not turbines.has_automatic_points:
        return Points()
    max_m3s = float(turbines.capacity.at(head_m))
    if turbines.is_by_units:
        max_m3s -= _FLOW_MARGIN_M3S

    best_m3s = max_m3s
    if turbines.best_flow is not None:
        best_m3s = float(turbines.best_flow.at(head_m)) - _FLOW_MARGIN_M3S
    if best_m3s >= max_m3s:
        best_m3s = max_m3s - _FLOW_MARGIN_M3S

    middle_m3s = (best_m3s + max_m3s) / 2
    return Points(tangent=middle_m3s, line=(0.0, middle_m3s), piecewise=(0.0, best_m3s, max_m3s))


def automatic_capacity_points(turbines: TurbineTables) -> Points | None:
    """Choose the heads at which to linearise the turbine capacity, or return None where no rule applies.

    The rule runs from the table's first head to its second last, so it needs three rows.
    """
    heads_m = turbines.capacity.x.tolist()
    if not turbines.has_automatic_points or len(heads_m) < 3:
        return None
    first_m, last_m = heads_m[0], heads_m[-2]
    low_m = first_m + _HEAD_MARGIN_M
    high_m = last_m - _HEAD_MARGIN_M
    greatest_flow_head_m = heads_m[turbines.capacity.y.argmax()]
    if greatest_flow_head_m > high_m:
        greatest_flow_head_m = last_m - 2 * _HEAD_MARGIN_M
    return Points(tangent=(first_m + last_m) / 2, line=(low_m, high_m), piecewise=(low_m, greatest_flow_head_m, high_m))


def _filled_heads_m(heads_m: Floats) -> Floats:
    """Halve the wide gaps between rising heads, since the best split changes with head. Too many become even ones."""
    if len(heads_m) > _MOST_HEADS:
        return np.linspace(heads_m[0], heads_m[-1], _MOST_HEADS)
    while True:
        is_wide = np.diff(heads_m) > np.ptp(heads_m) / _LEAST_HEAD_GAPS * (1 + _ROUNDING)
        if not is_wide.any():
            return heads_m
        heads_m = np.union1d(heads_m, (heads_m[:-1] + heads_m[1:])[is_wide] / 2)


def _last_useful_flow_m3s(power: Curve) -> float:
    """RiverWare pads a block of its table with rows of the same power, which are no capacity."""
    last = len(power.x) - 1
    while last > 0 and power.y[last] == power.y[last - 1]:
        last -= 1
    return float(power.x[last])


def _padded_power_curve(points: Sequence[tuple[float, float]], end_m3s: float) -> Curve:
    """Run from no flow through these points of flow and power, and then level up to `end_m3s`."""
    power_by_flow = {0.0: 0.0}
    for flow_m3s, power_mw in points:
        if flow_m3s > 0:
            power_by_flow[flow_m3s] = power_mw
    _, last_power_mw = points[-1]
    power_by_flow.setdefault(end_m3s, last_power_mw)
    return Curve.through(sorted(power_by_flow.items()))
