"""The replay: a schedule's releases, run through the exact tables.

This is RiverWare's post-optimisation simulation.

1. Water is routed from upstream down. Each reservoir keeps its planned outflow as far as its turbines and outlets
   allow at that step's level and head.
2. A head may depend on a pool downstream, which is routed later. So each sweep down the river takes those pools from
   the sweep before, the first from the plan, and sweeps go on until nothing changes.
3. Each outflow is shared among turbines and spillways.
4. Each reserve is called on, from the replayed steps.

Water is conserved whatever happens. What does not fit shows as a value outside its bounds.
"""

from collections.abc import Mapping

import numpy as np

from hpcfit.model.arrays import Floats
from hpcfit.river.network import Lookup, Network
from hpcfit.river.objects.node import ReplayState
from hpcfit.river.reserves.delivery import deliver_reserves
from hpcfit.river.slots import SlotKey

_MOST_SWEEPS = 50
_UNCHANGED = 1e-11  # of a slot's largest value


def replay(network: Network, planned: Mapping[SlotKey, Floats]) -> Lookup:
    """Return the exact value of every slot, given the planned values of the decisions."""
    before = planned
    for _ in range(_MOST_SWEEPS):
        decisions = {key: values.copy() for key, values in before.items()}
        state = ReplayState(network, planned, decisions, network.exact(decisions), network.exact(before))
        for node in network.river.nodes.values():
            node.route(state)
        if _are_the_same(decisions, before):
            break
        before = decisions
    for node in network.river.nodes.values():
        node.share_outflow(state)
    deliver_reserves(state)
    return state.value


def _are_the_same(decisions: Mapping[SlotKey, Floats], before: Mapping[SlotKey, Floats]) -> bool:
    for key, values in decisions.items():
        change = np.abs(values[1:] - before[key][1:]).max()
        if change > _UNCHANGED * np.abs(values[1:]).max():
            return False
    return True
