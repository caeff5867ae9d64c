"""Who runs which batch.

Batch k belongs to the share of rank k mod n. A rank works through its own share from the front. When that is done, it
takes batches from the end of the longest share that is left, so a slow rank holds up the job by about one batch.
"""

from collections import deque
from collections.abc import Iterator, Sequence

# While more than this many batches are left for each thread, a rank also holds a few that wait there, so that its
# threads never wait for rank 0. Nearer to the end, those would be stuck with a slow rank.
_PLENTY = 6
_THREADS_PER_SPARE = 4


class Shares:
    """The batches that have not yet been sent, for ranks with these counts of threads."""

    def __init__(self, count: int, thread_counts: Sequence[int]) -> None:
        rank_count = len(thread_counts)
        self._shares = [deque(range(rank, count, rank_count)) for rank in range(rank_count)]
        self._thread_counts = thread_counts
        self._plenty = _PLENTY * sum(thread_counts)
        self._held_counts = [0] * rank_count
        self._left_count = count

    def first_deal(self) -> Iterator[tuple[int, int]]:
        """Yield each rank with a batch for it, in rounds, until all have enough. So every rank runs its first one.

        Rank 0 comes last in a round, so that its own threads do not hold up the sending.
        """
        ranks = [rank for rank in reversed(range(len(self._shares))) if self._shares[rank]]
        while ranks:
            served_ranks = []
            for rank in ranks:
                number = self._take(rank)
                if number is not None:
                    served_ranks.append(rank)
                    yield rank, number
            ranks = served_ranks

    def next_after_result(self, rank: int) -> int | None:
        """Note that the rank has finished a batch, and return the next for it, if it should have one."""
        self._held_counts[rank] -= 1
        return self._take(rank)

    def _take(self, rank: int) -> int | None:
        room = self._thread_counts[rank]
        if self._left_count > self._plenty:
            room += 1 + room // _THREADS_PER_SPARE
        if self._left_count == 0 or self._held_counts[rank] >= room:
            return None
        self._held_counts[rank] += 1
        self._left_count -= 1
        if self._shares[rank]:
            return self._shares[rank].popleft()
        return max(self._shares, key=len).pop()
