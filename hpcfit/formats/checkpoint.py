"""The checkpoint file: finished fits in HDF5, known by the hash of their task.

    /            attributes `format` and `format_version`
    /METHOD/     attributes `revision` and `sha256`; datasets `digests`, `planes`, and `outcomes/FIELD`

The file is built and parsed in memory, and written under a temporary name, so it needs none of HDF5's locks.
"""

import hashlib
import io
import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcfit.fitting.store import Fits, FitsByMethod
from hpcfit.fitting.tasks import DIGEST
from hpcfit.formats.drafts import rename, writing
from hpcfit.formats.output import Writer, publish
from hpcfit.methods.records import OUTCOME
from hpcfit.model.arrays import Records
from hpcfit.model.faults import RunError

CHECKPOINT = "checkpoint.h5"
_FORMAT = b"hpcfit checkpoint"
_VERSION = 1
_OUTCOME_FIELDS = OUTCOME.names or ()
_log = logging.getLogger(__name__)


class UntrustedCheckpointError(Exception):
    """The checkpoint cannot be used. The message says why."""


def fits_to_resume(folder: Path | None) -> dict[str, Fits]:
    """Return the fits in the folder's checkpoint, by method.

    With no checkpoint, or one that cannot be trusted, the user is told and there are none.
    An untrusted file is kept under another name, since the run would otherwise replace it.

    Raises
    ------
    RunError
        If the system does not give the file's bytes. That says nothing against the file, which is left as it is.
    """
    if folder is None or not os.path.lexists(folder / CHECKPOINT):
        _log.info("There is no checkpoint to resume from, so everything is fitted")
        return {}
    path = folder / CHECKPOINT
    try:
        return read_checkpoint(path)
    except UntrustedCheckpointError as error:
        aside = path.with_name(f"{path.name}.rejected")
        with writing(aside):
            rename(path, aside)
        _log.warning("%s is not trusted: %s. It is kept as %s, and everything is fitted", path, error, aside.name)
        return {}


def save_checkpoint(folder: Path, fits: FitsByMethod) -> None:
    """Replace the folder's checkpoint with one of these fits."""
    publish(folder, {CHECKPOINT: checkpoint_file(fits)})


def checkpoint_file(fits: FitsByMethod) -> Writer:
    """Return a function that writes these fits to the path that it is given."""

    def write(path: Path) -> None:
        import h5py

        # Built in memory, since HDF5 does not recover from a failed write. This layout checksums its metadata.
        image = io.BytesIO()
        with h5py.File(image, "w", libver=("v110", "v110")) as file:
            file.attrs.update(format=np.bytes_(_FORMAT), format_version=_VERSION)
            for method, method_fits in fits.items():
                _write_fits(file.create_group(method), method_fits)
        path.write_bytes(image.getbuffer())

    return write


def read_saved(path: Path) -> bytes:
    """Return the bytes of a file to resume from. Reading them first tells a failing file system from a damaged file."""
    try:
        return path.read_bytes()
    except OSError as error:
        cause = error.strerror or error
        raise RunError(f"cannot read {path}: {cause}. It is left as it is; try again, or leave out --resume") from error


def read_checkpoint(path: Path) -> dict[str, Fits]:
    """Return the fits in a checkpoint file by method, or raise `UntrustedCheckpointError`."""
    import h5py

    content = read_saved(path)
    try:
        with h5py.File(io.BytesIO(content), "r") as file:
            if file.attrs.get("format") != _FORMAT:
                raise UntrustedCheckpointError("it is not a checkpoint of hpcfit")
            version = file.attrs["format_version"]
            if version != _VERSION:
                raise UntrustedCheckpointError(f"its format version is {version}, and this hpcfit reads {_VERSION}")
            # Not file.items(): that holds h5py's lock while it is suspended, even after an exception.
            return {method: _read_fits(file[method], len(content)) for method in list(file)}
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError, OverflowError) as error:
        raise UntrustedCheckpointError("it is damaged, or is not HDF5") from error


def _write_fits(group: Any, fits: Fits) -> None:
    arrays: dict[str, Records] = {
        "digests": fits.digests.view(np.uint8).reshape(-1, DIGEST.itemsize),
        "planes": fits.planes,
    }
    for name in _OUTCOME_FIELDS:
        arrays[f"outcomes/{name}"] = fits.outcomes[name]
    group.attrs.update(revision=fits.revision, sha256=np.bytes_(_checksum(arrays)))
    group.create_group("outcomes")  # made along the way, it would carry the time
    group.update(arrays)


def _read_fits(group: Any, file_bytes: int) -> Fits:
    names = ["digests", "planes", *(f"outcomes/{name}" for name in list(group["outcomes"]))]
    # A damaged file may claim an array larger than itself. That one is left out, and the checksum then fails.
    arrays = {name: group[name][()] for name in names if group[name].nbytes <= file_bytes}
    if group.attrs["sha256"] != _checksum(arrays):
        raise UntrustedCheckpointError("it is damaged: its contents do not match their checksum")
    outcomes = np.zeros(len(arrays["digests"]), OUTCOME)
    for name in _OUTCOME_FIELDS:
        outcomes[name] = arrays.get(f"outcomes/{name}", 0)
    return Fits(
        revision=int(group.attrs["revision"]),
        digests=arrays["digests"].view(DIGEST).ravel(),
        outcomes=outcomes,
        planes=arrays["planes"],
    )


def _checksum(arrays: Mapping[str, Records]) -> bytes:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(f"{name}{arrays[name].dtype}{arrays[name].shape}".encode())
        digest.update(np.ascontiguousarray(arrays[name]).data)
    return digest.hexdigest().encode()
