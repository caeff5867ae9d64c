"""Runs tasks on a team. Tasks with the same content are fitted once."""

import importlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from hpcfit.fitting.batches import partition
from hpcfit.fitting.progress import Progress
from hpcfit.fitting.store import Fits, FitStore
from hpcfit.fitting.tasks import Tasks, seeds_of
from hpcfit.methods.records import OUTCOME
from hpcfit.model.arrays import Floats, Ints, Records, starts_of
from hpcfit.model.planes import PlaneSets
from hpcfit.model.settings import Settings
from hpcfit.parallel.communicator import Arrays
from hpcfit.parallel.team import Team


@dataclass(frozen=True)
class Executor:
    """Fits and measures on a team, with `threads` on each rank, or each rank's share of the cores if None."""

    team: Team
    threads: int | None
    progress: Progress

    def fit(self, tasks: Tasks, settings: Settings, store: FitStore) -> tuple[PlaneSets, Records]:
        """Return the tasks' planes, and their outcomes in the tasks' order. Fits in the store are not redone."""
        planes_by_method = []
        outcomes = np.zeros(len(tasks), OUTCOME)
        for method in sorted(set(tasks.methods.tolist())):
            rows = np.flatnonzero(tasks.methods == method)
            planes, method_outcomes = self._fit_by(method, tasks.take(rows), settings, store)
            planes_by_method.append(planes)
            outcomes[rows] = method_outcomes
        return PlaneSets.joined(planes_by_method), outcomes

    def measure(self, tasks: Tasks, planes: PlaneSets, positions: Ints, with_spill: bool = True) -> Floats:
        """Return a row of `measure.MEASURES` for each task, whose set stands at its position in `planes`."""
        from hpcfit.methods import measure

        counts = np.column_stack((planes.upper_counts, planes.lower_counts))[positions]

        def make_batch(rows: slice) -> Arrays:
            records, numbers = tasks.batch(rows)
            return records, numbers, counts[rows], planes.gathered(positions[rows])

        measures = np.empty((len(tasks), len(measure.MEASURES)))
        costs_s = measure.cost(tasks.records, planes.counts[positions], with_spill)
        function = "measure" if with_spill else "measure_without_spill"
        for rows, (batch_measures,) in self._run("measure", f"{measure.__name__}:{function}", costs_s, make_batch):
            measures[rows] = batch_measures
        return measures

    def _fit_by(self, method: str, tasks: Tasks, settings: Settings, store: FitStore) -> tuple[PlaneSets, Records]:
        """Fit tasks that all have one method."""
        module = importlib.import_module(f"hpcfit.methods.{method}")
        module.prepare(tasks.records, settings)
        digests = tasks.digests()
        tasks.records["seed"] = seeds_of(digests)

        # Of each group of equal tasks the first is fitted, unless the store has it.
        distinct_digests, first_rows = np.unique(digests, return_index=True)
        stored_digests = store.keep_only(method, module.REVISION, distinct_digests)
        is_stored = np.isin(distinct_digests, stored_digests, assume_unique=True)
        pending_rows = np.sort(first_rows[~is_stored])
        pending = tasks.take(pending_rows)
        costs_s = module.cost(pending.records)
        for rows, (outcomes, planes) in self._run("fit", f"{module.__name__}:fit", costs_s, pending.batch):
            fits = Fits(revision=module.REVISION, digests=digests[pending_rows[rows]], outcomes=outcomes, planes=planes)
            with self.progress.phase("checkpoint"):
                store.add(method, fits, rows.start)
        return _look_up(store.fits(method), digests, tasks.ids)

    def _run(
        self, phase: str, job: str, costs_s: Floats, make_batch: Callable[[slice], Arrays]
    ) -> Iterator[tuple[slice, Arrays]]:
        """Share the tasks among the ranks, and yield the rows and results of each batch as it returns."""
        if len(costs_s) == 0:
            return
        with self.progress.phase(phase):
            batches, rank_count = partition(costs_s, self.team.describe(self.threads)["threads"])
            results = self.team.map(
                job, len(batches), lambda number: make_batch(batches[number]), self.threads, rank_count
            )
            done_count = 0
            for number, result in results:
                rows = batches[number]
                yield rows, result
                done_count += rows.stop - rows.start
                self.progress.advance(done_count, len(costs_s))


def _look_up(fits: Fits, digests: Records, ids: Ints) -> tuple[PlaneSets, Records]:
    """Return the planes and outcomes of the tasks with these digests and ids. Equal tasks share their rows."""
    order = np.argsort(fits.digests)
    fit_of_task = order[np.searchsorted(fits.digests[order], digests)]
    counts = fits.plane_counts
    outcomes = fits.outcomes[fit_of_task]
    planes = PlaneSets(
        keys=ids,
        starts=starts_of(counts)[fit_of_task],
        counts=counts[fit_of_task],
        lower_counts=outcomes["lower_planes"],
        rows=fits.planes,
    )
    return planes, outcomes
