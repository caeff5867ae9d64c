"""The sloping surface of a long reservoir, whose levels depend on the flow through it as well as on its storage.

Statement. A table gives steady profiles: for each flow and level at the dam, the storage and the level at the upstream
end, which is the backwater. The flow that selects a step's profile is

    F[t] = Σ_k inflow_weights[k] × inflow[t − k] + outflow_weights[k] × outflow[t − k]

Storage and backwater are interpolated in level within the two nearest flows, and then in flow. The level at the dam is
the one at which that profile holds the step's storage.

Source: hpcfit's own, for one segment. RiverWare's optimization manual names the method, but does not state it.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcfit.model.arrays import Floats
from hpcfit.model.curves import Curve
from hpcfit.river.builder import SlotBuilder
from hpcfit.river.network import Combination, Extent, Function, Multivariate
from hpcfit.river.objects.blocks import between_blocks
from hpcfit.river.points import Points


@dataclass(frozen=True, kw_only=True, eq=False)
class Profiles:
    """The table of steady profiles, on one set of levels.

    Attributes
    ----------
    flows_m3s, levels_m
        Both rise. The first level and the last lie far outside the table, and continue its ends.
    storages_hm3, backwaters_m
        By flow, then by level at the dam.
    storage_range_hm3
        The least and the greatest storage that the table itself has.
    """

    flows_m3s: Floats
    levels_m: Floats
    storages_hm3: Floats
    backwaters_m: Floats
    storage_range_hm3: tuple[float, float]

    @classmethod
    def from_blocks(cls, storages: Mapping[float, Curve], backwaters: Mapping[float, Curve]) -> "Profiles":
        """Join the curves by level of each rising flow. Each is continued as far as any other reaches."""
        levels_m = np.unique(np.concatenate([curve.x for curve in storages.values()]))
        height_m = np.ptp(levels_m)
        levels_m = np.concatenate(([levels_m[0] - height_m], levels_m, [levels_m[-1] + height_m]))
        written_hm3 = np.concatenate([curve.y for curve in storages.values()])
        return cls(
            flows_m3s=np.array(list(storages)),
            levels_m=levels_m,
            storages_hm3=np.array([curve.continued(levels_m) for curve in storages.values()]),
            backwaters_m=np.array([curve.continued(levels_m) for curve in backwaters.values()]),
            storage_range_hm3=(float(written_hm3.min()), float(written_hm3.max())),
        )

    def level_m(self, storage_hm3: Floats | float, flow_m3s: float) -> Floats:
        """Return the level at the dam."""
        return np.asarray(np.interp(storage_hm3, self._storages_at(flow_m3s), self.levels_m))

    def backwater_m(self, storage_hm3: Floats | float, flow_m3s: float) -> Floats:
        """Return the level at the upstream end."""
        backwaters_m = between_blocks(self.flows_m3s, self.backwaters_m, flow_m3s)
        return np.asarray(np.interp(storage_hm3, self._storages_at(flow_m3s), backwaters_m))

    def forebay(self, flow_m3s: float) -> Curve:
        """Return the level at the dam by storage, at one flow. It covers the table's levels and its storages."""
        storages_hm3 = np.union1d(self._storages_at(flow_m3s)[1:-1], self.storage_range_hm3)
        is_apart_from_next = np.diff(storages_hm3) > 1e-9 * np.ptp(storages_hm3)
        storages_hm3 = storages_hm3[np.append(is_apart_from_next, True)]
        return Curve(storages_hm3, self.level_m(storages_hm3, flow_m3s))

    def _storages_at(self, flow_m3s: float) -> Floats:
        return between_blocks(self.flows_m3s, self.storages_hm3, flow_m3s)


_LevelFunction = Callable[[Floats | float, float], Floats]  # m, by hm³ and m³/s of profile flow


@dataclass(frozen=True, kw_only=True, eq=False)
class Slope:
    """A reservoir's profiles, and the flows that select among them.

    Attributes
    ----------
    profiles
        The table.
    weights
        For `inflow` and `outflow`, the weight of this step's flow, that of the step before, and so on.
    earlier_m3s
        For the same two slots, one flow for each weight, up to the start of the run and with the latest last.
    """

    profiles: Profiles
    weights: Mapping[str, Floats]
    earlier_m3s: Mapping[str, Floats]

    @cached_property
    def initial_flow_m3s(self) -> float:
        """The profile flow at the start of the run."""
        return self.flow_in_step_m3s({slot: np.empty(1) for slot in self.weights}, 0)

    def flow_in_step_m3s(self, flows_m3s: Mapping[str, Floats], step: int) -> float:
        """Return the profile flow of one step, from the arrays of the slots `inflow` and `outflow`."""
        parts_m3s = []
        for slot, weights in self.weights.items():
            for lag, weight in enumerate(weights.tolist()):
                flow_m3s = flows_m3s[slot][step - lag] if lag < step else self.earlier_m3s[slot][step - lag - 1]
                parts_m3s.append(weight * flow_m3s)
        return math.fsum(parts_m3s)

    @cached_property
    def forebay(self) -> Curve:
        """The level at the dam by storage, at the initial profile flow. Fits and the first LP start from it."""
        return self.profiles.forebay(self.initial_flow_m3s)

    @cached_property
    def backwater(self) -> Curve:
        """The backwater by storage, at the initial profile flow."""
        return Curve(self.forebay.x, self.profiles.backwater_m(self.forebay.x, self.initial_flow_m3s))

    def level_range_m(self, level_m: _LevelFunction, low_hm3: float, high_hm3: float) -> Extent:
        """Return the range of one of the profiles' two levels, between these storages and at any flow."""
        levels_m = [level_m(np.array([low_hm3, high_hm3]), flow_m3s) for flow_m3s in self.profiles.flows_m3s]
        return Extent(float(np.min(levels_m)), float(np.max(levels_m)))

    def as_levels(self, points: Points) -> Points:
        """Turn points that are storages into the levels which those have at the start of the run."""
        line, piecewise = (
            None if storages_hm3 is None else tuple(self.forebay.at(storages_hm3).tolist())
            for storages_hm3 in (points.line, points.piecewise)
        )
        return Points(line=line, piecewise=piecewise)

    def add_slots(self, slots: SlotBuilder, points: Mapping[str, Points], initial_storage_hm3: float) -> None:
        """Add `profile_flow`, `pool_elevation` and `backwater_elevation`."""
        slots.define("profile_flow", self._profile_flow(slots))
        levels = {"pool_elevation": self.profiles.level_m, "backwater_elevation": self.profiles.backwater_m}
        for slot, level_m in levels.items():
            self._add_level(slots, slot, level_m, points.get(slot, Points()), initial_storage_hm3)

    def _profile_flow(self, slots: SlotBuilder) -> Combination:
        steps = np.arange(slots.network.size)
        terms = []
        constant_m3s = np.zeros(len(steps))
        for slot, weights in self.weights.items():
            latest_first_m3s = self.earlier_m3s[slot][::-1]
            for lag in np.flatnonzero(weights).tolist():
                terms.append(slots.term(slot, np.where(steps > lag, weights[lag], 0.0), lag))
                early_steps = steps[: lag + 1]
                constant_m3s[early_steps] += weights[lag] * latest_first_m3s[lag - early_steps]
        return Combination(terms, constant_m3s)

    def _add_level(
        self, slots: SlotBuilder, slot: str, level_m: _LevelFunction, points: Points, initial_storage_hm3: float
    ) -> None:
        """Define a level as a straight trend in the profile flow, plus all the rest.

        The first LP takes the rest at the initial profile flow. With the trend it sees a plane, and not a level pool.
        """
        start_m3s = self.initial_flow_m3s
        by_flow_m = np.array([level_m(initial_storage_hm3, flow_m3s) for flow_m3s in self.profiles.flows_m3s])
        m_per_m3s = float(Curve(self.profiles.flows_m3s, by_flow_m).slope_at(start_m3s))

        def less_trend_m(storages_hm3: Floats, flows_m3s: Floats) -> Floats:
            by_step = zip(storages_hm3, flows_m3s.ravel().tolist(), strict=True)
            levels_m = np.array([level_m(storage_hm3, flow_m3s) for storage_hm3, flow_m3s in by_step])
            return np.asarray(levels_m - m_per_m3s * (flows_m3s - start_m3s))

        storages_hm3 = self.forebay.x
        cut = Curve(storages_hm3, level_m(storages_hm3, start_m3s))
        surface = Multivariate((slots.key("profile_flow"),), less_trend_m, storages_hm3)
        rest = Function(slots.key("storage"), [cut], "concave", points, straight="tangent", surface=surface)
        slots.define(f"_{slot}_less_trend", rest)
        terms = [slots.term(f"_{slot}_less_trend"), slots.term("profile_flow", m_per_m3s)]
        reach = self.level_range_m(level_m, *slots.extent("storage"))
        slots.define(slot, Combination(terms, -m_per_m3s * start_m3s, reach=reach))
