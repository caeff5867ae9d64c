"""How many threads each rank may start without crowding the others."""

import os
import socket
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from hpcfit.parallel import grants


class Placement(NamedTuple):
    """Where a rank runs, and which cores it may use."""

    host: str
    cores: Sequence[int]
    rank_limit: float  # cores granted to this rank
    host_limit: float  # cores granted to all of this host's ranks together


def own_placement() -> Placement:
    """Return the placement of this process."""
    can_ask = hasattr(os, "sched_getaffinity")
    cores = sorted(os.sched_getaffinity(0)) if can_ask else list(range(os.cpu_count() or 1))
    host = socket.gethostname()
    host_limit = min(grants.cores_for_host(host), grants.cgroup_quota())
    return Placement(host=host, cores=cores, rank_limit=grants.cores_for_rank(), host_limit=host_limit)


def thread_shares(placements: Sequence[Placement]) -> list[int]:
    """Return the number of cores of each rank, with a core that n ranks may use counting as 1/n."""
    users = Counter((place.host, core) for place in placements for core in place.cores)
    neighbours = Counter(place.host for place in placements)
    shares = []
    for place in placements:
        share_of_cores = sum(1 / users[place.host, core] for core in place.cores)
        share_of_host = place.host_limit / neighbours[place.host]
        share = min(share_of_cores, place.rank_limit, share_of_host)
        shares.append(max(1, int(share + 1e-9)))  # fractions may add up to just under a whole number
    return shares
