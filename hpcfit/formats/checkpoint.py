"""The checkpoint file: finished fits in HDF5, known by the hash of their task.

    /            attributes `format` and `format_version`
    /METHOD/     attributes `revision` and `sha256`; datasets `digests`, `planes`, and `outcomes/FIELD`

Rank 0 writes the whole file under a temporary name, so it needs none of HDF5's locks.
"""

import hashlib
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcfit.formats.output import Writer
from hpcfit.methods.records import OUTCOME
from hpcfit.model.arrays import Floats, Records

CHECKPOINT = "checkpoint.h5"
_FORMAT, _VERSION = b"hpcfit checkpoint", 1


class Fits(NamedTuple):
    """Finished tasks of one method. `planes` holds each task's planes in turn."""

    revision: int
    digests: Records
    outcomes: Records
    planes: Floats


class UntrustedCheckpointError(Exception):
    """The message says why."""


def checkpoint_file(fits: Mapping[str, Fits]) -> Writer:
    def write(path: Path) -> None:
        import h5py

        # Built in memory, since HDF5 does not recover from a failed write. This layout checksums its metadata.
        image = io.BytesIO()
        with h5py.File(image, "w", libver=("v110", "v110")) as file:
            file.attrs.update(format=np.bytes_(_FORMAT), format_version=_VERSION)
            for method, done in fits.items():
                arrays: dict[str, Records] = {
                    "digests": done.digests.view(np.uint8).reshape(-1, 16),
                    "planes": done.planes,
                }
                arrays |= {f"outcomes/{name}": done.outcomes[name] for name in OUTCOME.names or ()}
                group = file.create_group(method)
                group.attrs.update(revision=done.revision, sha256=np.bytes_(_checksum(arrays)))
                group.update(arrays)
        path.write_bytes(image.getbuffer())

    return write


def read_checkpoint(path: Path) -> dict[str, Fits]:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            if file.attrs.get("format") != _FORMAT:
                raise UntrustedCheckpointError("it is not a checkpoint of hpcfit")
            if (version := file.attrs["format_version"]) != _VERSION:
                raise UntrustedCheckpointError(f"its format version is {version}, and this hpcfit reads {_VERSION}")
            # Not file.items(): that holds h5py's lock while it is suspended, even after an exception.
            return {method: _read_fits(file[method], path.stat().st_size) for method in list(file)}
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise UntrustedCheckpointError("it is damaged, or is not HDF5") from error


def _read_fits(group: Any, file_bytes: int) -> Fits:
    names = ["digests", "planes", *(f"outcomes/{name}" for name in list(group["outcomes"]))]
    arrays = {name: group[name][()] for name in names if group[name].nbytes <= file_bytes}
    if group.attrs["sha256"] != _checksum(arrays):
        raise UntrustedCheckpointError("it is damaged: its contents do not match their checksum")
    outcomes = np.zeros(len(arrays["digests"]), OUTCOME)
    for name in OUTCOME.names or ():
        outcomes[name] = arrays.get(f"outcomes/{name}", 0)
    return Fits(int(group.attrs["revision"]), arrays["digests"].view("S16").ravel(), outcomes, arrays["planes"])


def _checksum(arrays: Mapping[str, Records]) -> bytes:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(f"{name}{arrays[name].dtype}{arrays[name].shape}".encode())
        digest.update(np.ascontiguousarray(arrays[name]).data)
    return digest.hexdigest().encode()
