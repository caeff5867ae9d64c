"""A canal, through which water runs by gravity between two reservoirs, either way and with no delay.

Statement. With each pool's level taken as its mean over the two ends of a step, the head is the first pool's level
less the second's, and

    flow = sign(head) × table(the lower of the two levels, |head|)

The flow enters two water balances, so the LP writes it, and both levels within it, by one straight line in every use.

Source: RiverWare's optimization manual, "Canal". The sign, and the rule for the lines, are hpcfit's own.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hpcfit.model.arrays import Floats
from hpcfit.model.curves import Curve
from hpcfit.river.builder import Bounds, SlotBuilder
from hpcfit.river.network import Combination, Extent, Function, Multivariate, Network, WeightedSlot
from hpcfit.river.objects.blocks import between_blocks
from hpcfit.river.points import Points


@dataclass(frozen=True, eq=False)
class CanalTable:
    """`flows_m3s` by the lower pool's level and then by head, from a head of 0. Past an end, the last value holds."""

    lower_levels_m: Floats
    heads_m: Floats
    flows_m3s: Floats

    @classmethod
    def from_blocks(cls, blocks: Mapping[float, Curve]) -> "CanalTable":
        """Join the flows by head of each rising level. Each is continued as far as any other reaches."""
        heads_m = np.unique(np.concatenate([curve.x for curve in blocks.values()]))
        return cls(np.array(list(blocks)), heads_m, np.array([curve.continued(heads_m) for curve in blocks.values()]))

    @property
    def most_m3s(self) -> float:
        """The greatest flow, in either direction."""
        return float(self.flows_m3s.max())

    def flow_m3s(self, first_level_m: float, second_level_m: float) -> float:
        """Return the flow from the first pool to the second."""
        head_m = first_level_m - second_level_m
        by_head_m3s = between_blocks(self.lower_levels_m, self.flows_m3s, min(first_level_m, second_level_m))
        flow_m3s = float(np.interp(abs(head_m), self.heads_m, by_head_m3s))
        return flow_m3s if head_m >= 0 else -flow_m3s

    def flows_around(self, heads_m: Floats, middle_levels_m: Floats) -> Floats:
        """Do as `flow_m3s` for arrays, given the head and the level that is midway between the pools."""
        lower_levels_m = middle_levels_m - np.abs(heads_m) / 2
        flows_m3s = np.zeros(lower_levels_m.shape)
        for is_block, by_head_m3s in zip(np.eye(len(self.lower_levels_m)), self.flows_m3s, strict=True):
            shares = np.interp(lower_levels_m, self.lower_levels_m, is_block)
            flows_m3s += shares * np.interp(np.abs(heads_m), self.heads_m, by_head_m3s)
        return np.asarray(np.sign(heads_m) * flows_m3s)

    def cut(self, lower_level_m: float) -> Curve:
        """Return the flow by head of either sign, at one level of the lower pool."""
        flows_m3s = between_blocks(self.lower_levels_m, self.flows_m3s, lower_level_m)
        return Curve(np.append(-self.heads_m[:0:-1], self.heads_m), np.append(-flows_m3s[:0:-1], flows_m3s))


@dataclass(frozen=True, kw_only=True, eq=False)
class Canal:
    """A canal. Both of its reservoirs hold it, and the first adds its slots.

    Attributes
    ----------
    name, first, second
        Its name, and those of its reservoirs. Flow and head are positive from the first to the second.
    table
        Its flow.
    points
        The two heads of the first LP's line, and the lower level `at` which that is drawn.
    bounds
        The user's bounds on its slots.
    """

    name: str
    first: str
    second: str
    table: CanalTable
    points: Points
    bounds: Bounds

    def gain_of(self, reservoir: str) -> WeightedSlot:
        """Return what one of its reservoirs gains by it."""
        return WeightedSlot((self.name, "flow"), 1.0 if reservoir == self.second else -1.0)

    def add_slots(self, network: Network) -> None:
        """Add `head` and `flow`."""
        slots = SlotBuilder(network, self.name, self.bounds)
        first, second = (SlotBuilder(network, name, {}) for name in (self.first, self.second))
        head = [*first.mean("pool_elevation"), *second.mean("pool_elevation", -1.0)]
        slots.define("head", Combination(head, is_rigid=True))
        middle = [*first.mean("pool_elevation", 0.5), *second.mean("pool_elevation", 0.5)]
        slots.define("_middle_level", Combination(middle, is_rigid=True))

        assert self.points.at is not None
        cut = self.table.cut(self.points.at)
        surface = Multivariate((slots.key("_middle_level"),), self.table.flows_around, cut.x)
        by_table = Function(slots.key("head"), [cut], "concave", self.points, straight="only line", surface=surface)
        slots.define("_flow_by_table", by_table)
        reach = Extent(-self.table.most_m3s, self.table.most_m3s)
        slots.define("flow", Combination([slots.term("_flow_by_table")], is_rigid=True, reach=reach))
