"""Opening studies."""

from os import PathLike
from pathlib import Path

from hpcfit.formats.study import load_study
from hpcfit.model.study import Study

PathName = str | PathLike[str]


def load(path: PathName) -> Study:
    """Read a Cobre case folder. Raises `InputError`, which lists every fault."""
    return load_study(Path(path))


def opened(study: Study | PathName) -> Study:
    return study if isinstance(study, Study) else load(study)
