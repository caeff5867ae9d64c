"""Dispatches scenarios on a team.

Rank 0 sends each rank the problem once. Each thread then builds the LP once, solves it at the means, and starts every
scenario from that basis in a new instance of HiGHS. So a scenario's result does not depend on who solved it, or on
what was solved there before.
"""

import json
import threading
import uuid
from collections.abc import Generator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from hpcfit.fitting.executor import Executor
from hpcfit.fitting.progress import Progress
from hpcfit.hydrothermal.problem import CostProblem
from hpcfit.hydrothermal.scenario_outcome import ScenarioOutcome, packed_table
from hpcfit.hydrothermal.scheduling import CostDispatch
from hpcfit.hydrothermal.uncertainty import ScenarioChoice
from hpcfit.lp.schedule import ScheduleOptions
from hpcfit.model.arrays import Ints, Records
from hpcfit.model.faults import InputError, RunError
from hpcfit.model.planes import PlaneSets
from hpcfit.model.settings import Settings
from hpcfit.parallel.communicator import Arrays, pickled, unpickled
from hpcfit.parallel.team import Team
from hpcfit.stopping import is_job_dropped


@dataclass(frozen=True, kw_only=True)
class ScenarioJob:
    """All that a rank needs to dispatch any of the scenarios. The options are those of `ScheduleOptions`."""

    problem: CostProblem
    planes: PlaneSets
    choices: Sequence[ScenarioChoice]
    settings: Settings
    refits: int | None
    stage_count: int | None
    lookahead: int | None


@dataclass(frozen=True)
class _OpenJob:
    job: ScenarioJob
    by_thread: threading.local = field(default_factory=threading.local)


_open_jobs: dict[bytes, _OpenJob] = {}  # those of this rank, by a token of the call that sent them


def solve_scenarios(job: ScenarioJob, executor: Executor) -> Generator[ScenarioOutcome, None, None]:
    """Yield the outcome of each of the job's scenarios, in the order that they finish.

    Raises
    ------
    StopRequestedError
        If the team is told to stop.
    """
    team, threads = executor.team, executor.threads
    token = _as_array(uuid.uuid4().bytes)
    content = pickled(job)
    count = len(job.choices)
    ranks = min(team.size, count)  # any others would have nothing to do
    try:
        list(team.map(f"{__name__}:open_job", ranks, lambda _: (token, content), threads))
        results = team.map(f"{__name__}:solve", count, lambda number: (token, np.array([number])), threads, ranks)
        for _, (record, *tables) in results:
            yield ScenarioOutcome(json.loads(record.tobytes()), [table.tobytes() for table in tables])
        list(team.map(f"{__name__}:close_job", ranks, lambda _: (token,), threads))
    finally:
        close_job(token)  # which also stops this rank's threads


def open_job(token: Records, content: Records) -> Arrays:
    """Take in the job that rank 0 of this same run has sent."""
    _open_jobs[token.tobytes()] = _OpenJob(unpickled(content))
    return ()


def close_job(token: Records) -> Arrays:
    """Forget a job, and the LPs that were built for it."""
    _open_jobs.pop(token.tobytes(), None)
    return ()


def solve(token: Records, number: Ints) -> Arrays:
    """Dispatch one scenario of an open job. Return its outcome's record as JSON, and then its packed tables."""
    opened = _open_jobs[token.tobytes()]
    job, own = opened.job, opened.by_thread
    position = int(number[0])
    if not hasattr(own, "start"):
        own.dispatch = _build(job, token.tobytes())
        if position == 0:
            own.dispatch.announce_if_large()
        own.start = own.dispatch.basis_at_means()

    choice = job.choices[position]
    scenario = job.problem.system.uncertainty.scenario(choice, job.problem.study.stages)
    record: dict[str, Any] = {"scenario_id": choice.id}
    tables = {}
    try:
        schedule = own.dispatch.schedule(scenario, own.start)
    except InputError as error:
        record["failure"] = "; ".join(fault.cause for fault in error.faults)
    except RunError as error:
        record["failure"] = str(error)
    else:
        record["summary"] = schedule.summary
        record["warnings"] = [asdict(warning) for warning in schedule.warnings]
        tables = {stem: _with_scenario_id(table, choice.id) for stem, table in schedule.tables.items()}
    record["tables"] = list(tables)
    return _as_array(json.dumps(record).encode()), *(_as_array(packed_table(table)) for table in tables.values())


def _build(job: ScenarioJob, token: bytes) -> CostDispatch:
    options = ScheduleOptions(
        refits=job.refits,
        settings=job.settings,
        executor=Executor(Team(), 1, Progress()),
        save_lp=lambda _: None,
        stage_count=job.stage_count,
        lookahead=job.lookahead,
        should_stop=lambda: is_job_dropped() or token not in _open_jobs,
    )
    return CostDispatch(job.problem.study, job.problem.system, job.planes, options)


def _with_scenario_id(table: pa.Table, scenario_id: int) -> pa.Table:
    return table.add_column(0, "scenario_id", pa.array(np.full(len(table), scenario_id, dtype=np.int32)))


def _as_array(content: bytes) -> Records:
    return np.frombuffer(content, dtype=np.uint8)
