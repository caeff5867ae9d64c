"""Cuts tasks into batches, by a rule that depends only on their costs and on the threads of each rank."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpcfit.model.arrays import Floats
from hpcfit.switches import is_switched_on

ALL_RANKS_VARIABLE = "HPCFIT_USE_ALL_RANKS"

_LEAST_SHARE_S = 0.05  # about what a rank takes to load the kernels, so that less is not worth giving it
_BATCHES_PER_THREAD = 32  # a slow rank holds up the job by about one of them
_LONGEST_BATCH_S = 0.05  # in a small job; it bounds the size of a message, and the wait after a signal
_DEALING_S = 4e-4  # what rank 0 spends on a batch
_MOST_DEALING_SHARE = 0.2  # of rank 0's time


class Partition(NamedTuple):
    """The batches, and how many of the first ranks share them."""

    batches: list[slice]
    rank_count: int


def partition(costs_s: Floats, thread_counts: Sequence[int]) -> Partition:
    """Cut the tasks into runs of neighbours, of about equal cost. Neighbours share a plant, so little is sent twice.

    The more threads there are, the longer the batches, so that rank 0 keeps up with them all.
    """
    total_s = math.fsum(costs_s.tolist())
    rank_count = len(thread_counts)
    if not is_switched_on(ALL_RANKS_VARIABLE):
        rank_count = min(max(int(total_s / _LEAST_SHARE_S), 1), rank_count)
    threads = sum(thread_counts[:rank_count])

    shortest_s = threads * _DEALING_S / _MOST_DEALING_SHARE
    batch_s = max(min(total_s / threads / _BATCHES_PER_THREAD, _LONGEST_BATCH_S), shortest_s)
    batch_count = threads * math.ceil(total_s / threads / batch_s)
    batches_per_s = batch_count / total_s if total_s > 0 else 0.0
    # With the tasks laid end to end in time, each goes to the batch that holds its midpoint.
    midpoints_s = np.cumsum(costs_s) - costs_s / 2
    batch_of_task = np.floor(midpoints_s * batches_per_s)
    starts = np.flatnonzero(np.diff(batch_of_task, prepend=-1)).tolist()
    batches = [slice(start, stop) for start, stop in pairwise([*starts, len(costs_s)])]
    return Partition(batches, min(rank_count, len(batches)))
