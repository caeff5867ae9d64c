"""The replay of reservoirs that canals join, which must be solved together in each step.

Statement. Given the flows of the canals, each pool's balance has one solution, and the pools' levels then give each
canal a flow by its table. The step is solved when the two flows are the same.

More flow lowers the pool that it leaves and raises the one that it enters, so for one canal a bracketed root search
cannot fail. Several canals take turns at that search, which is the nonlinear Gauss-Seidel method. It is slow where a
small pool lies between large canals, so Powell's hybrid method is tried on all of them after each turn.

One pool's outflow may also reach another down the river. The replay's sweeps would settle that, but slowly, so each
change of an outflow is passed on at once, by the delays of the reaches between. Any reservoir between them
is solved with them.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hpcfit.model.arrays import Floats
from hpcfit.river.network import Network
from hpcfit.river.objects.inline_plant import InlinePlant
from hpcfit.river.objects.node import ReplayState
from hpcfit.river.objects.pool import StepPlan, StepResult
from hpcfit.river.objects.reach import Reach
from hpcfit.river.objects.reservoir_routing import PoolRun

if TYPE_CHECKING:
    from hpcfit.river.objects.reservoir import Reservoir

_MOST_TURNS = 100
_SOLVED = 1e-10  # of a canal's greatest flow


class _RiverLink(NamedTuple):
    """The pool that an outflow reaches, and the shares of it that arrive in its own step, the next, and so on."""

    target: str
    shares: Floats


def joined_with(network: Network, reservoirs: Mapping[str, "Reservoir"], name: str) -> list["Reservoir"]:
    """Return the reservoirs that must be solved with this one, itself among them and upstream first, or else none."""
    pairs = [{canal.first, canal.second} for reservoir in reservoirs.values() for canal in reservoir.own_canals]
    groups = _merged(pairs)
    while True:
        wider = _merged([group | set(_between(network, group)) & reservoirs.keys() for group in groups])
        if sorted(map(len, wider)) == sorted(map(len, groups)):
            break
        groups = wider
    for group in groups:
        if name in group:
            return [reservoir for reservoir in reservoirs.values() if reservoir.name in group]
    return []


def _merged(groups: list[set[str]]) -> list[set[str]]:
    """Unite the groups that share a name."""
    merged: list[set[str]] = []
    for group in groups:
        united = group.union(*(other for other in merged if other & group))
        merged = [other for other in merged if not other & group] + [united]
    return merged


def _between(network: Network, group: set[str]) -> Iterator[str]:
    """Yield the objects that lie on the river from one of a group to another."""
    for name in group:
        passed = []
        below = network.river.nodes[name].downstream
        while below is not None and below not in group:
            passed.append(below)
            below = network.river.nodes[below].downstream
        if below is not None:
            yield from passed


def route_joined(state: ReplayState, reservoirs: Sequence["Reservoir"]) -> None:
    """Set the storages and outflows of reservoirs that canals join. They are given upstream first."""
    group = _JoinedPools(state, reservoirs)
    for step in range(1, state.network.size):
        group.solve_step(step)


class _JoinedPools:
    def __init__(self, state: ReplayState, reservoirs: Sequence["Reservoir"]) -> None:
        # Some of what flows into the later pools is not yet routed, and `state.value` must not remember it.
        so_far = state.network.exact(state.decisions)
        self._runs = {reservoir.name: PoolRun(reservoir, state, so_far) for reservoir in reservoirs}
        self._outflows_before_m3s = {name: run.outflow_m3s.copy() for name, run in self._runs.items()}
        self._links = {name: _river_link(state.network, name, list(self._runs)) for name in self._runs}
        self._canals = [canal for pool in reservoirs for canal in pool.canals if canal.first == pool.name]
        self._canal_ends = [reservoir.name for reservoir in reservoirs if reservoir.canals]
        self._most_m3s = np.array([canal.table.most_m3s for canal in self._canals])
        self._flows_before_m3s = np.column_stack([so_far((canal.name, "flow")) for canal in self._canals])

    def solve_step(self, step: int) -> None:
        """Find the canals' flows in one step, and keep the storages and outflows that they give."""
        flows_m3s = self._solve_flows(step)
        for name, (_, result) in self._solve_pools(flows_m3s, step).items():
            self._runs[name].keep(step, result)
            link = self._links[name]
            if link is not None:
                change_m3s = result.outflow_m3s - self._outflows_before_m3s[name][step]
                self._runs[link.target].add_inflow(step, change_m3s * link.shares)

    def _solve_flows(self, step: int) -> Floats:
        from scipy.optimize import brentq, root

        # A step that the sweep before has solved stays just as it is, so that the sweeps come to rest.
        flows_m3s: Floats = np.nan_to_num(self._flows_before_m3s[step])
        for turn in range(_MOST_TURNS):
            misfit = self._misfit(flows_m3s, step)
            if misfit > _SOLVED and turn > 0:
                tried_m3s = root(self._excesses_m3s, flows_m3s, args=(step,), tol=1e-13).x
                tried_misfit = self._misfit(tried_m3s, step)
                if tried_misfit < misfit:
                    flows_m3s, misfit = tried_m3s, tried_misfit
            if misfit <= _SOLVED:
                break
            for number, most_m3s in enumerate(self._most_m3s.tolist()):
                flows_m3s[number] = brentq(
                    self._excess_of_one_m3s,
                    -2 * most_m3s,
                    2 * most_m3s,
                    args=(number, flows_m3s.copy(), step),
                    xtol=1e-15 * most_m3s,
                    disp=False,
                )
            if len(self._canals) == 1:
                break
        return flows_m3s

    def _misfit(self, flows_m3s: Floats, step: int) -> float:
        return float(np.abs(self._excesses_m3s(flows_m3s, step) / self._most_m3s).max())

    def _excess_of_one_m3s(self, flow_m3s: float, number: int, flows_m3s: Floats, step: int) -> float:
        flows_m3s[number] = flow_m3s
        return float(self._excesses_m3s(flows_m3s, step)[number])

    def _excesses_m3s(self, flows_m3s: Floats, step: int) -> Floats:
        """Return each canal's flow, less the flow that its table gives at the levels which follow."""
        solved = self._solve_pools(flows_m3s, step)
        levels_m = {}
        for name in self._canal_ends:
            plan, result = solved[name]
            levels_m[name] = self._runs[name].pool.mean_level_m(plan, result.end_hm3, result.outflow_m3s)
        by_tables_m3s = [canal.table.flow_m3s(levels_m[canal.first], levels_m[canal.second]) for canal in self._canals]
        return np.asarray(flows_m3s - by_tables_m3s)

    def _solve_pools(self, flows_m3s: Floats, step: int) -> dict[str, tuple[StepPlan, StepResult]]:
        by_canals_m3s = dict.fromkeys(self._runs, 0.0)
        for canal, flow_m3s in zip(self._canals, flows_m3s.tolist(), strict=True):
            by_canals_m3s[canal.first] -= flow_m3s
            by_canals_m3s[canal.second] += flow_m3s
        more_inflow_m3s = dict.fromkeys(self._runs, 0.0)
        solved = {}
        for name, run in self._runs.items():
            plan = run.step_plan(step, by_canals_m3s[name], more_inflow_m3s[name])
            result = run.pool.solve_step(plan)
            solved[name] = plan, result
            link = self._links[name]
            if link is not None:
                change_m3s = result.outflow_m3s - self._outflows_before_m3s[name][step]
                more_inflow_m3s[link.target] += float(change_m3s * link.shares[0])
        return solved


def _river_link(network: Network, name: str, joined: Sequence[str]) -> _RiverLink | None:
    """Follow an outflow to the next reservoir, if that is among the joined ones."""
    nodes = network.river.nodes
    shares = np.ones(1)
    below = nodes[name].downstream
    while below is not None:
        node = nodes[below]
        if below in joined:
            return _RiverLink(below, shares)
        if isinstance(node, Reach):
            shares = node.flow_factor * np.convolve(shares, node.response)
        elif not isinstance(node, InlinePlant):
            break
        below = node.downstream
    return None
