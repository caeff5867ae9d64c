"""What every run shares: its study, its settings, its ranks, its warnings, its clock and its record."""

import platform
import sys
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any

import hpcfit
from hpcfit.api.arguments import PathName, as_optional_path, as_plain
from hpcfit.api.studies import path_of, with_plausibility_warnings
from hpcfit.fitting.executor import Executor
from hpcfit.fitting.fit import Fitted, fit_study
from hpcfit.fitting.progress import Listener, Progress
from hpcfit.fitting.store import FitStore
from hpcfit.formats.profile import resolve_settings
from hpcfit.formats.study import prepare_for_dispatch, read_for_dispatch, read_for_fit
from hpcfit.kernels import loading
from hpcfit.model.faults import Fault, InputError
from hpcfit.model.study import Study
from hpcfit.parallel.team import Team

if TYPE_CHECKING:
    from hpcfit.api.operation import Operation

_RECORDED_LIBRARIES = ("numpy", "numba", "llvmlite", "pyarrow", "pydantic", "mpi4py", "h5py", "scipy")
_PARALLEL_PHASES = ("fit", "measure", "scenarios", "points")  # in all others, rank 0 works alone


class Run:
    """One call of a public function. Making it checks the settings, and opens the study.

    Parameters
    ----------
    study, config, allow_unknown, team, progress
        As `hpcfit.fit` takes them.
    options : mapping
        The keywords that beat the profile in `config`, by the names of the fields of `Settings`.
    for_dispatch : bool, default False
        Whether the study must hold all that a dispatch needs.
    """

    def __init__(
        self,
        study: Study | PathName,
        options: Mapping[str, object],
        *,
        config: PathName | None = None,
        allow_unknown: bool = False,
        team: Team | None = None,
        progress: Listener | None = None,
        for_dispatch: bool = False,
    ) -> None:
        self.started = datetime.now(UTC)
        self.progress = Progress(progress)
        with self.progress.phase("read"):
            plain_options = {name: as_plain(value) for name, value in options.items()}
            self.settings = resolve_settings(as_optional_path(config, "config"), plain_options)
            self.study = self._open(study, allow_unknown, for_dispatch)
        self.warnings = list(self.study.warnings)
        self.executor = Executor(team or Team(), self.settings.threads, self.progress)
        self._allows_unknown = allow_unknown

    @cached_property
    def operation(self) -> "Operation":
        """The sources of operating points that the settings name."""
        from hpcfit.api.operation import Operation

        operation = Operation(self.settings.around, self.study, self.executor, self._allows_unknown)
        self.add_warnings(operation.warnings)
        return operation

    def fit(self, store: FitStore | None = None, stage_count: int | None = None) -> Fitted:
        """Fit the study by the settings, and so around any operating points that they name.

        Raises
        ------
        InputError
            If a source of points is faulty, the method cannot use them, or the fit fails.
        """
        if not self.settings.around:
            return fit_study(self.study, self.settings, self.executor, store, stage_count)
        if not self.settings.fits_around:
            raise InputError(
                Fault("options", "a fit around points needs the method optimal", found=str(self.settings.method))
            )
        settings = replace(self.settings, method="optimal")
        return fit_study(self.study, settings, self.executor, store, stage_count, self.operation.summary)

    def add_warnings(self, warnings: Iterable[Fault]) -> None:
        """Put these warnings before those so far, so that what concerns the result comes before the input."""
        self.warnings = [*warnings, *self.warnings]

    def record(self) -> dict[str, Any]:
        """Return the content of `run.json`: all that may differ between two runs that give the same tables."""
        versions = {"hpcfit": hpcfit.__version__, "python": platform.python_version()}
        for name in _RECORDED_LIBRARIES:
            if sys.modules.get(name) is not None:
                versions[name] = sys.modules[name].__version__
        versions.setdefault("numba", loading.numba_version() or "")
        phase_seconds = self.progress.snapshot()
        serial_s = sum(seconds for phase, seconds in phase_seconds.items() if phase not in _PARALLEL_PHASES)
        return {
            "versions": versions,
            "started": self.started.isoformat(timespec="seconds"),
            "study": str(self.study.path.resolve()),
            "rules": self.study.rules.name,
            "settings": asdict(self.settings),
            "input_sha256": dict(self.study.input_hashes),
            **self.executor.team.describe(self.settings.threads),
            "phase_seconds": phase_seconds,
            "serial_seconds": round(serial_s, 4),
        }

    def _open(self, source: Study | PathName, allow_unknown: bool, for_dispatch: bool) -> Study:
        if isinstance(source, Study) and not for_dispatch:
            self._prepare_kernels()
            return source

        if isinstance(source, Study):
            study = prepare_for_dispatch(source, allow_unknown)
        elif for_dispatch:
            study = read_for_dispatch(path_of(source), allow_unknown)
        else:
            study = read_for_fit(path_of(source), allow_unknown)
        self._prepare_kernels()
        return with_plausibility_warnings(study)

    def _prepare_kernels(self) -> None:
        """Load or compile the kernels now, so that its time does not count as reading."""
        with self.progress.phase("kernels"):
            loading.prepare()
