"""Who gets which batch."""

import heapq
import json
import sys

import numpy as np
import pytest
from support import BIN, SLOW_OPTIONS, run_process, table_bytes

from hpcfit.fitting.batches import partition
from hpcfit.parallel.shares import Shares

DEALING_S = 4e-4


def simulate(costs_s, speeds, threads=1):
    """Plays a job through, with a rank 0 that takes time over each batch. Returns its length and who ran what."""
    batches, rank_count = partition(costs_s, [threads] * len(speeds))
    ends_s = np.append(0, np.cumsum(costs_s))
    shares = Shares(len(batches), [threads] * rank_count)
    free_s = [[0.0] * threads for _ in speeds]
    results, rank_of_batch = [], {}
    now_s = 0.0

    def send(rank, number):
        nonlocal now_s
        now_s += DEALING_S
        assert number not in rank_of_batch
        rank_of_batch[number] = rank
        work_s = (ends_s[batches[number].stop] - ends_s[batches[number].start]) / speeds[rank]
        done_s = max(now_s, heapq.heappop(free_s[rank])) + work_s
        heapq.heappush(free_s[rank], done_s)
        heapq.heappush(results, (done_s, rank))

    for rank, number in shares.first_deal():
        send(rank, number)
    while results:
        done_s, rank = heapq.heappop(results)
        now_s = max(now_s, done_s)
        number = shares.next_after_result(rank)
        if number is not None:
            send(rank, number)
    assert sorted(rank_of_batch) == list(range(len(batches)))
    return now_s, rank_of_batch


def costs(total_s, count=100_000):
    costs_s = np.random.default_rng(0).choice([1.0, 20.0], count)
    return costs_s * total_s / costs_s.sum()


@pytest.mark.parametrize("ranks", [1, 7, 1024])
def test_batches_cover_every_task_once_and_share_the_cost(ranks):
    costs_s = costs(200.0, 200_000)
    batches, rank_count = partition(costs_s, [1] * ranks)
    assert rank_count == ranks
    covered = np.concatenate([np.arange(rows.start, rows.stop) for rows in batches])
    assert np.array_equal(covered, np.arange(len(costs_s)))
    loads_s = [sum(costs_s[rows].sum() for rows in batches[rank::ranks]) for rank in range(ranks)]
    assert max(loads_s) < 1.1 * np.mean(loads_s)
    assert ranks == 1024 or max(costs_s[rows].sum() for rows in batches) < 0.06


@pytest.mark.parametrize("threads", [1, 8])
@pytest.mark.parametrize("slow_rank", [0, 3])
@pytest.mark.parametrize("seconds_a_thread", [2, 5, 100])
def test_a_slow_rank_costs_little(threads, slow_rank, seconds_a_thread):
    speeds = [0.25 if rank == slow_rank else 1.0 for rank in range(4)]
    total_s = 4 * threads * seconds_a_thread
    length_s, _ = simulate(costs(total_s), speeds, threads)
    assert length_s < 1.2 * total_s / (threads * sum(speeds))


def test_rank_0_keeps_up_with_1024_ranks():
    total_s = 1024 * 20
    length_s, rank_of_batch = simulate(costs(total_s), [1.0] * 1024)
    assert len(rank_of_batch) * DEALING_S < 0.25 * length_s
    assert length_s < 1.1 * total_s / 1024


def test_a_rank_keeps_to_its_own_share_until_that_is_done_and_then_takes_the_end_of_another():
    _, rank_of_batch = simulate(costs(8.0), [1.0, 0.25])
    odd_ranks = [rank_of_batch[number] for number in range(1, len(rank_of_batch), 2)]
    assert all(rank_of_batch[number] == 0 for number in range(0, len(rank_of_batch), 2))
    assert odd_ranks == sorted(odd_ranks, reverse=True) and set(odd_ranks) == {0, 1}


def test_every_rank_runs_its_first_batch_whatever_its_threads():
    assert sorted(Shares(3, [8, 1, 8, 8]).first_deal()) == [(0, 0), (1, 1), (2, 2)]


def test_little_work_goes_to_few_ranks():
    assert [partition(costs(total_s), [1] * 64).rank_count for total_s in (0.003, 0.51, 60)] == [1, 10, 64]


def test_the_others_take_over_from_a_slow_rank_and_the_bytes_are_the_same(case, slow_tables):
    # Rank 2 holds its first batch until the checkpoint shows that nearly all others are done.
    program = """
import os, sys, time, hpcfit.cli.main as cli, hpcfit.methods.optimal as optimal, hpcfit.fitting.progress as progress
fit, advance, sign = optimal.fit, progress.Progress.advance, sys.argv[1] + "/nearly done"
def fit_late(tasks, numbers):
    while not os.path.exists(sign):
        time.sleep(0.01)
    return fit(tasks, numbers)
def advance_and_tell(self, done, total):
    if self._phase == "fit" and done >= total - 2:
        open(sign, "w").close()
    advance(self, done, total)
if os.environ["PMI_RANK"] == "2":
    optimal.fit = fit_late
progress.Progress.advance = advance_and_tell
cli.run()
"""
    finished = run_process(BIN / "mpirun", "-n", 4, sys.executable, "-c", program, case, *SLOW_OPTIONS)
    assert finished.returncode == 0, finished.stderr
    assert table_bytes(case / "output") == slow_tables
    record = json.loads((case / "output/run.json").read_text())
    assert 1 <= record["batches"][2] <= 2 and sum(record["batches"]) > 12 and record["dealing_seconds"] > 0
