"""What every run shares: its settings, its ranks, its clock and its record."""

import platform
import sys
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import hpcfit
from hpcfit.api.studies import PathName, opened
from hpcfit.fitting.executor import Executor
from hpcfit.fitting.progress import Listener, Progress
from hpcfit.formats.profile import resolve_settings
from hpcfit.formats.results import read_planes
from hpcfit.model.faults import Fault, InputError
from hpcfit.model.planes import PlaneSets
from hpcfit.model.study import Study
from hpcfit.parallel.team import Team

_LIBRARIES = ("numpy", "numba", "llvmlite", "pyarrow", "pydantic", "mpi4py")


class Run:
    def __init__(
        self,
        study: Study | PathName,
        config: PathName | None,
        team: Team | None,
        listener: Listener | None,
        **options: Any,
    ) -> None:
        self.started = datetime.now(UTC)
        self.progress = Progress(listener)
        with self.progress.phase("read"):
            self.settings = resolve_settings(None if config is None else Path(config), options)
            self.study = opened(study)
        self.warnings = list(self.study.warnings)
        self.executor = Executor(team or Team(), self.settings.threads, self.progress)

    def planes(self, source: PlaneSets | PathName, needs_signs: bool = False) -> PlaneSets:
        if isinstance(source, PlaneSets):
            return source
        with self.progress.phase("read"):
            planes, warnings = read_planes(Path(source), self.study, needs_signs)
        self.warnings[:0] = warnings
        return planes

    def refuse_settings_beside(self, planes: object) -> None:
        if planes is not None and self.settings.changes_planes:
            raise InputError(Fault("options", "planes are given, so settings for a fit would have no effect"))

    def record(self) -> dict[str, Any]:
        """All that may differ between two runs that give the same tables."""
        versions = {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
        return {
            "versions": {"hpcfit": hpcfit.__version__, "python": platform.python_version(), **versions},
            "started": self.started.isoformat(timespec="seconds"),
            "study": str(self.study.path.resolve()),
            "settings": asdict(self.settings),
            "input_sha256": dict(self.study.input_hashes),
            **self.executor.team.describe(self.settings.threads),
            "phase_seconds": self.progress.snapshot(),
        }
