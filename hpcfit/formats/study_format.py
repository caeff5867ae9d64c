"""The contract that each format of a study meets, and the one place where a format is chosen.

A path chooses the format when a study is opened. After that, `Study.format_name` does. To add a format, write a module
that holds a `StudyFormat` named `FORMAT`, list it in `_MODULES`, and teach `format_of_path` to recognise it. Its
dispatch then needs a view in `reporting.dispatch_views`, and a summary in `cli.dispatch`.
"""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pyarrow as pa

from hpcfit.formats.context import ReadContext
from hpcfit.formats.output import Writer
from hpcfit.formats.plane_sheet import SheetBox
from hpcfit.model.faults import Fault, InputError, as_typed
from hpcfit.model.planes import PlaneSets, SetKey
from hpcfit.model.settings import Settings
from hpcfit.model.study import Study

if TYPE_CHECKING:
    from hpcfit.lp.schedule import Problem

# A format's module is imported on first use, so that a run loads only the readers that it needs.
_MODULES = {
    "cobre": "hpcfit.formats.cobre.study_format",
    "river": "hpcfit.formats.river.study_format",
}
_RIVERWARE_SUFFIXES = (".mdl", ".mdl.gz")

# A fit reads only what it uses. A check reads everything, and so does a dispatch, which also refuses what it cannot do.
Purpose = Literal["fit", "check", "dispatch"]


@dataclass(frozen=True, kw_only=True)
class ParsedStudy:
    """A study as far as it could be read. It is fit for use only if its context has no errors."""

    study: Study
    context: ReadContext
    dispatch_data: Any = None  # what the format's scheduler needs beyond the study; None if it was not read


class StudyFormat(ABC):
    """All that differs between the kinds of study, outside their schedulers."""

    study_noun: str  # what a message calls a study of this format
    plant_noun: str  # what the report calls one of the study's plants
    plane_file: str  # where a fit puts its planes, within the output folder
    dispatch_tables: tuple[str, ...]  # the stems of the tables that its dispatch writes
    extra_fit_file_names: tuple[str, ...]  # all that `extra_fit_files` can give
    has_solver: bool  # whether another program runs it, so that it follows a solver's rules and exports as a case

    @abstractmethod
    def input_folder(self, path: Path) -> Path:
        """Return the folder from which the names of the study's files count."""

    def default_output(self, path: Path) -> Path:
        """Return the folder that the commands write to, unless they are given another."""
        return self.input_folder(path) / "output"

    @abstractmethod
    def read(self, path: Path, purpose: Purpose, allow_unknown: bool) -> ParsedStudy:
        """Read the study and note its faults. Raise `InputError` only if the reading cannot go on."""

    @abstractmethod
    def with_plausibility_warnings(self, study: Study) -> Study:
        """Return the study, with a warning for all that is legal in it but more likely a slip."""

    @abstractmethod
    def plane_writer(self, study: Study, planes: PlaneSets) -> Writer:
        """Return the writer of the plane file."""

    @abstractmethod
    def read_planes(self, context: ReadContext, file: str, study: Study, needs_signs: bool) -> PlaneSets:
        """Read a plane file. With `needs_signs`, a slope that the study's LP refuses is an error, not a warning."""

    @abstractmethod
    def extra_fit_files(self, study: Study, settings: Settings) -> dict[str, Writer]:
        """Return the files that a fit writes for this format alone, by their names."""

    @abstractmethod
    def sheet_table(self, study: Study, planes: PlaneSets, boxes: Mapping[SetKey, SheetBox]) -> pa.Table:
        """Return the table of an exported sheet: the plane file's columns, then each plane's capacity and box."""

    @abstractmethod
    def problem(self, study: Study, dispatch_data: Any) -> "Problem":
        """Return the study's scheduling problem, from the `dispatch_data` that `read` gave."""


def format_of_path(path: Path) -> StudyFormat:
    """Return the format of the study at a path, which need not exist. Raise `InputError` for a RiverWare file."""
    if path.name.casefold().endswith(_RIVERWARE_SUFFIXES) and not path.is_dir():
        expected = f"the river.toml that `hpcfit import {as_typed(path)} DIR` writes"
        raise InputError(Fault(str(path), "a RiverWare model must be imported first", expected=expected))
    if path.suffix.casefold() == ".toml" and not path.is_dir():
        return _format_named("river")
    return _format_named("cobre")


def format_of(study: Study) -> StudyFormat:
    """Return the format that a study was read from."""
    return _format_named(study.format_name)


def _format_named(name: str) -> StudyFormat:
    study_format: StudyFormat = importlib.import_module(_MODULES[name]).FORMAT
    return study_format
