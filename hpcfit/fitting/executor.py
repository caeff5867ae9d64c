"""Runs tasks on a team. Tasks with the same content are fitted once."""

import importlib
from dataclasses import dataclass

import numpy as np

from hpcfit.fitting.dealing import cut_batches
from hpcfit.fitting.progress import Progress
from hpcfit.fitting.tasks import Tasks
from hpcfit.methods.records import OUTCOME
from hpcfit.model.arrays import Floats, Records, starts_of
from hpcfit.model.planes import COEFFICIENTS, PlaneSets
from hpcfit.parallel.team import Team


@dataclass(frozen=True)
class Executor:
    team: Team
    threads: int | None
    progress: Progress

    def fit(self, tasks: Tasks) -> tuple[PlaneSets, Records]:
        """The tasks' planes, and their outcomes in the tasks' order."""
        parts, outcomes = [], np.zeros(len(tasks), OUTCOME)
        for method in sorted(set(tasks.methods.tolist())):
            rows = np.flatnonzero(tasks.methods == method)
            planes, outcomes[rows] = self._fit_by(method, tasks.take(rows))
            parts.append(planes)
        return PlaneSets.joined(parts), outcomes

    def _fit_by(self, method: str, tasks: Tasks) -> tuple[PlaneSets, Records]:
        digests = tasks.digests()
        tasks.records["seed"] = digests.view("<u8")[::2]
        _, firsts, twin_of = np.unique(digests, return_index=True, return_inverse=True)
        chosen = np.sort(firsts)
        distinct = tasks.take(chosen)
        job = f"hpcfit.methods.{method}:fit"
        with self.progress.phase("kernels"):
            module = importlib.import_module(f"hpcfit.methods.{method}")
            for _ in self.team.map(job, self.team.size, lambda _: distinct.batch(slice(0)), self.threads):
                pass
        with self.progress.phase("fit"):
            batches = cut_batches(module.cost(distinct.records), self.team.size)
            outcomes = np.zeros(len(distinct), OUTCOME)
            pieces: list[Floats] = [np.empty((0, COEFFICIENTS))] * len(batches)
            done = 0
            for k, result in self.team.map(job, len(batches), lambda k: distinct.batch(batches[k]), self.threads):
                outcomes[batches[k]], pieces[k] = result
                done += len(result[0])
                self.progress.advance(done, len(distinct))
        source = np.searchsorted(chosen, firsts[twin_of])
        counts = outcomes["planes"] + outcomes["lower_planes"]
        starts, outcomes = starts_of(counts)[source], outcomes[source]
        return PlaneSets(tasks.ids, starts, counts[source], outcomes["lower_planes"], np.concatenate(pieces)), outcomes
