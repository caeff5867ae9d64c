"""The operating points of a run's `around`: read on the ranks, and reduced to a summary or to errors."""

import math
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Protocol, TypeVar

from hpcfit.fitting.executor import Executor
from hpcfit.fitting.point_errors import PointErrors
from hpcfit.fitting.point_summary import PointSummary
from hpcfit.formats.operation.pieces import read_piece
from hpcfit.formats.operation.sources import open_sources
from hpcfit.model.arrays import Records
from hpcfit.model.faults import InputError
from hpcfit.model.operating_points import OperatingPoints
from hpcfit.model.planes import PlaneSets
from hpcfit.model.study import Study
from hpcfit.parallel.communicator import Arrays, pickled, unpickled
from hpcfit.stopping import is_job_dropped

_MOST_PIECES_IN_A_BATCH = 250


class _PointSums(Protocol):
    def add(self, points: OperatingPoints) -> None: ...

    def as_arrays(self) -> Arrays: ...

    def merge(self, arrays: Arrays) -> None: ...


Sums = TypeVar("Sums", bound=_PointSums)


class Operation:
    """The sources of a run. Making it, and each use of it, raises `InputError` if one is faulty."""

    def __init__(self, paths: Sequence[str], study: Study, executor: Executor, allow_unknown: bool) -> None:
        self._study = study
        self._executor = executor
        with executor.progress.phase("read"):
            self._sources = open_sources([Path(path) for path in paths], study, allow_unknown)
        self.warnings = self._sources.warnings

    @cached_property
    def summary(self) -> PointSummary:
        """All the points, in a bounded form."""
        return self._reduce(PointSummary(self._study))

    def errors(self, candidates: Sequence[PlaneSets]) -> PointErrors:
        """Go through all the points, and judge these planes and the sources' own generation at each."""
        return self._reduce(PointErrors(self._study, candidates))

    def _reduce(self, total: Sums) -> Sums:
        team, threads, progress = self._executor.team, self._executor.threads, self._executor.progress
        pieces = self._sources.pieces
        thread_count = sum(team.describe(threads)["threads"])
        batches_each = math.ceil(len(pieces) / (thread_count * _MOST_PIECES_IN_A_BATCH))
        count = min(thread_count * batches_each, len(pieces))
        empty = pickled((total, self._sources.layout))

        def batch(number: int) -> Arrays:
            return empty, pickled(pieces[number::count])

        with progress.phase("points"):
            done_count = 0
            for number, (pickled_faults, *arrays) in team.map(f"{__name__}:reduce_pieces", count, batch, threads):
                faults = unpickled(pickled_faults)
                if faults:
                    raise InputError(*faults)
                total.merge(tuple(arrays))
                done_count += len(pieces[number::count])
                progress.advance(done_count, len(pieces))
            for points in self._sources.points:
                total.add(points)
        return total


def reduce_pieces(empty: Records, pieces: Records) -> Arrays:
    """Add some pieces to an empty reduction. Return the faults of the first faulty piece, and then the sums."""
    reduction, layout = unpickled(empty)
    try:
        for piece in unpickled(pieces):
            if is_job_dropped():
                break
            reduction.add(read_piece(piece, layout))
    except InputError as error:
        return (pickled(error.faults),)
    return pickled(()), *reduction.as_arrays()
