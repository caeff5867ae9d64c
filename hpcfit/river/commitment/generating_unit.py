"""One generating unit: its power table, the flows at which it may run, and the rules for starting and stopping it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hpcfit.model.arrays import Bools, Floats
from hpcfit.model.curves import Curve
from hpcfit.model.plant import Plant
from hpcfit.physics.packing import pack_plant
from hpcfit.physics.states import at_head
from hpcfit.river.builder import Bounds
from hpcfit.river.curves import curve_family

OFF = -1  # in place of the position of a band


class Band(NamedTuple):
    """A range of flow in which a unit may run, between two avoidance zones. Each edge is in m³/s by m of net head."""

    low: Curve
    high: Curve


@dataclass(frozen=True, kw_only=True, eq=False)
class GeneratingUnit:
    """A turbine with its generator. In each step it is off, or runs within one of its bands.

    Attributes
    ----------
    name, bounds
        Its name, and the user's bounds on its slots.
    power_by_head
        MW by m³/s, for each rising net head in m.
    bands
        From the lowest flows up. The last ends at the unit's capacity.
    least_tailwater_m
        By the head and the flow of a row of the power table, the tailwater under which that row cavitates.
    priority
        It may run only while every available unit with a lower number does. None leaves it free.
    startup_cost
        The price of a start in each step.
    is_initially_on
        Its state before step 1, which has lasted long enough for it to change at once.
    min_up_steps, min_down_steps
        The least length of a spell on, and of one off.
    is_available
        For each step, whether it may run.
    min_pool_elevation_m
        The level under which it cannot run.
    regulation_cost
        For each step, the cost of one MW of regulation for an hour, or None if the unit does not regulate.
    """

    name: str
    bounds: Bounds
    power_by_head: Mapping[float, Curve]
    bands: tuple[Band, ...]
    least_tailwater_m: Mapping[tuple[float, float], float]
    priority: int | None
    startup_cost: Floats
    is_initially_on: bool
    min_up_steps: int
    min_down_steps: int
    is_available: Bools
    min_pool_elevation_m: float | None
    regulation_cost: Floats | None

    @property
    def heads_m(self) -> Floats:
        """The net heads of its power table."""
        return np.array(list(self.power_by_head))

    @property
    def flows_m3s(self) -> Floats:
        """The flows at which its power table has a row, at any head."""
        return np.unique(np.concatenate([curve.x for curve in self.power_by_head.values()]))

    @property
    def max_flow_m3s(self) -> float:
        """Its capacity at the head where that is greatest."""
        return float(self.bands[-1].high.y.max())

    @property
    def regulates(self) -> bool:
        """Whether it can be called up and down from its schedule."""
        return self.regulation_cost is not None

    @property
    def scheduled_slot(self) -> str:
        """The slot of the flow that is scheduled for it."""
        return "scheduled_turbine_release" if self.regulates else "turbine_release"

    @property
    def power_slot_by_flow(self) -> dict[str, str]:
        """The slots of the flows that an LP chooses for it, each with the slot of the power that it gives."""
        if not self.regulates:
            return {"turbine_release": "power"}
        return {
            "scheduled_turbine_release": "scheduled_power",
            "_raised_release": "_raised_power",
            "_lowered_release": "_lowered_power",
        }

    @property
    def share_by_flow(self) -> dict[str, float]:
        """For each of those flows, its share in the flow that is expected to pass."""
        if not self.regulates:
            return {"turbine_release": 1.0}
        return {"scheduled_turbine_release": 0.0, "_raised_release": 0.5, "_lowered_release": 0.5}

    def nearest_allowed_m3s(self, flow_m3s: Floats, net_head_m: Floats) -> Floats:
        """Return, for each flow and head, the nearest flow that lies in a band."""
        edges_m3s = [(band.low.at(net_head_m), band.high.at(net_head_m)) for band in self.bands]
        in_each_band = np.array([np.clip(flow_m3s, low_m3s, high_m3s) for low_m3s, high_m3s in edges_m3s])
        nearest = np.abs(in_each_band - flow_m3s).argmin(axis=0)
        return np.asarray(in_each_band[nearest, np.arange(len(flow_m3s))])

    def tailwater_needed_above(self, lowest_m: float) -> Callable[[ArrayLike, ArrayLike], Floats]:
        """Return, as a function of flow and net head, how far the tailwater must stand above this level."""
        heights_by_head = {}
        for head_m, power in self.power_by_head.items():
            levels_m = [self.least_tailwater_m.get((head_m, flow_m3s), lowest_m) for flow_m3s in power.x.tolist()]
            heights_m = np.where(power.x > 0, np.maximum(np.array(levels_m) - lowest_m, 0.0), 0.0)
            heights_by_head[head_m] = Curve(power.x, heights_m)
        table = _packed_table(heights_by_head)

        def needed_m(flow_m3s: ArrayLike, net_head_m: ArrayLike) -> Floats:
            _, height_m = at_head(table, np.clip(net_head_m, self.heads_m[0], self.heads_m[-1]), flow_m3s)
            return height_m

        return needed_m

    @cached_property
    def _machine(self) -> Floats:
        return _packed_table(self.power_by_head)

    def power_mw(self, flow_m3s: ArrayLike, net_head_m: ArrayLike) -> Floats:
        """Return its exact power, interpolated as for any plant's table. The arguments broadcast."""
        _, power_mw = at_head(self._machine, net_head_m, flow_m3s)
        return power_mw


def _packed_table(power_by_head: Mapping[float, Curve]) -> Floats:
    """Pack a power table as a plant that has nothing else."""
    plant = Plant(
        id=0,
        name="",
        title="",
        downstream_id=None,
        min_storage_hm3=0.0,
        max_storage_hm3=0.0,
        max_turbined_m3s=0.0,
        capacity_mw=0.0,
        forebay=Curve.through([(0.0, 0.0)]),
        area=None,
        has_tailrace=False,
        power_table=curve_family(power_by_head),
    )
    return pack_plant(plant)
