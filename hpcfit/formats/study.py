"""Opens a study of any format: for a fit, for a check, or for a dispatch."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcfit.formats.folder_lock import settle
from hpcfit.formats.study_format import ParsedStudy, Purpose, format_of, format_of_path
from hpcfit.model.faults import Fault, InputError
from hpcfit.model.study import Study

if TYPE_CHECKING:
    from hpcfit.lp.schedule import Problem


@dataclass(frozen=True, kw_only=True)
class DispatchInput:
    """What `Study.dispatch_input` holds: the outcome of reading the study for a dispatch.

    The faults wait here until a dispatch is asked for, because a study that cannot be dispatched can still be fitted.
    """

    faults: tuple[Fault, ...]  # of the whole study, as a dispatch sees it
    allowed_unknown: bool  # whether unknown keys and columns were only warned of
    data: Any = None  # what the scheduler needs beyond the study; None if there are errors
    input_hashes: Mapping[str, str] = field(default_factory=dict)

    @property
    def has_errors(self) -> bool:
        """Whether a dispatch must be refused."""
        return any(fault.severity == "error" for fault in self.faults)


def read_for_fit(path: Path, allow_unknown: bool = False) -> Study:
    """Read only what a fit uses. Raise `InputError` with every fault."""
    parsed = _read(path, "fit", allow_unknown)
    parsed.context.raise_errors()
    return _with_faults_and_hashes(parsed)


def read_for_check(path: Path, allow_unknown: bool = False) -> Study:
    """Read everything. The study may lack its faulty plants, and its `warnings` hold the errors too."""
    return _with_faults_and_hashes(_read(path, "check", allow_unknown))


def read_for_dispatch(path: Path, allow_unknown: bool = False) -> Study:
    """Read a study that holds all that a dispatch uses. Raise `InputError` with every fault."""
    parsed = _read(path, "dispatch", allow_unknown)
    parsed.context.raise_errors()
    study = _with_faults_and_hashes(parsed)
    dispatch_input = DispatchInput(
        faults=study.warnings,
        allowed_unknown=allow_unknown,
        data=parsed.dispatch_data,
        input_hashes=study.input_hashes,
    )
    return replace(study, dispatch_input=dispatch_input)


def read_for_any_use(path: Path, allow_unknown: bool = False) -> Study:
    """Read a study as for a fit, and keep with it all that a dispatch needs, or the reasons why there can be none.

    This takes two passes, because one fault can be a warning to a fit and an error to a dispatch.
    """
    study = read_for_fit(path, allow_unknown)
    try:
        dispatch_input = read_for_dispatch(path, allow_unknown).dispatch_input
    except InputError as error:
        dispatch_input = DispatchInput(faults=error.faults, allowed_unknown=allow_unknown)
    return replace(study, dispatch_input=dispatch_input)


def prepare_for_dispatch(study: Study, allow_unknown: bool = False) -> Study:
    """Return the study with the input, warnings and file hashes of a dispatch. Raise the faults that were deferred.

    The disk is read only if the study does not hold its input: because it was read for a fit, or because it was refused
    and unknown keys are allowed only now.
    """
    dispatch_input = study.dispatch_input
    if not isinstance(dispatch_input, DispatchInput):
        return _completed_from_disk(study, allow_unknown)
    if dispatch_input.has_errors:
        if allow_unknown and not dispatch_input.allowed_unknown:
            return _completed_from_disk(study, allow_unknown)
        raise InputError(*dispatch_input.faults)
    return replace(study, warnings=dispatch_input.faults, input_hashes=dispatch_input.input_hashes)


def problem_of(study: Study) -> "Problem":
    """Return the scheduling problem of a study that was read or prepared for a dispatch."""
    assert isinstance(study.dispatch_input, DispatchInput)
    return format_of(study).problem(study, study.dispatch_input.data)


def _completed_from_disk(study: Study, allow_unknown: bool) -> Study:
    """Add the rest of the study from its files. If those have changed, the two parts might not fit together."""
    on_disk = read_for_dispatch(study.path, allow_unknown)
    # Only a second reading for a fit can show that a file which a fit uses has been added.
    fit_hashes = read_for_fit(study.path, allow_unknown).input_hashes
    if fit_hashes != study.input_hashes or on_disk.rules != study.rules:
        cause = (
            "the files have changed since this study was read, so they were dispatched in its place; "
            "a study from hpcfit.load does not depend on them"
        )
        return replace(on_disk, warnings=(Fault(str(study.path), cause, severity="warning"), *on_disk.warnings))
    return prepare_for_dispatch(replace(study, dispatch_input=on_disk.dispatch_input))


def _read(path: Path, purpose: Purpose, allow_unknown: bool) -> ParsedStudy:
    study_format = format_of_path(path)
    settle(study_format.input_folder(path))  # a study that init, import or export had only begun to put in place
    return study_format.read(path, purpose, allow_unknown)


def _with_faults_and_hashes(parsed: ParsedStudy) -> Study:
    input_hashes = dict(sorted(parsed.context.hashes.items()))
    return replace(parsed.study, input_hashes=input_hashes, warnings=parsed.context.faults)
