"""Keeps and calls compiled kernels with no numba. llvmlite links them, and ctypes calls them.

A file of machine code holds a checksum, the version of the numba that made it, and an object file, with a line feed
after each of the first two.

Functions are called by numba's own convention: with places for the result and for an exception, then with the
fields of each array one by one. They return a status. `build` tries that convention before it keeps any code.
"""

import ctypes
import functools
import hashlib
import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import llvmlite.binding as llvm

from hpcfit.kernels.declaration import Parameter

_RETURNED_VALUE = 0
_RETURNED_NONE = -2


class Processor(NamedTuple):
    """What code is made for, in LLVM's terms."""

    triple: str
    name: str
    features: str


@functools.cache
def processor() -> Processor:
    """Return this machine's processor, or the one that numba's variables name, such as "generic"."""
    name = os.environ.get("NUMBA_CPU_NAME")
    features = ""
    if not name:
        name = llvm.get_host_cpu_name()
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot tell them on every system
            features = ""
    return Processor(llvm.get_process_triple(), name, os.environ.get("NUMBA_CPU_FEATURES", features))


def target_machine() -> Any:
    """Return LLVM's description of the processor, set up as numba's is for code that is linked in memory."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    chosen = processor()
    target = llvm.Target.from_triple(chosen.triple)
    relocation = "default"
    if target.name.startswith("x86"):
        relocation = "static"
    elif target.name.startswith("ppc"):
        relocation = "pic"
    return target.create_target_machine(cpu=chosen.name, features=chosen.features, opt=2, reloc=relocation, jit=True)


def packed(object_code: bytes, numba_version: str) -> bytes:
    """Return the content of a file of machine code."""
    body = numba_version.encode() + b"\n" + object_code
    return _checksum(body) + b"\n" + body


def argument_types(parameters: Sequence[Parameter]) -> list[Any]:
    """Return the C types of all that a function with these parameters takes."""
    pointer, integer = ctypes.c_void_p, ctypes.c_int64
    types: list[Any] = [pointer, pointer]
    for parameter in parameters:
        if parameter.dimensions == 0:
            types.append(integer)
        else:
            types += [pointer, pointer, integer, integer, pointer]
            types += [integer] * (2 * parameter.dimensions)
    return types


class MachineCode:
    """The content of one file, linked into this process. Making it raises `ValueError` if that is damaged."""

    def __init__(self, content: bytes) -> None:
        checksum, _, body = content.partition(b"\n")
        if checksum != _checksum(body):
            raise ValueError("a file in it is damaged")
        version, _, object_code = body.partition(b"\n")
        self.numba_version = version.decode()
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(object_code))
        self._engine.finalize_object()

    def function(self, name: str, parameters: Sequence[Parameter]) -> Callable[..., int]:
        """Return one of the functions. It releases the interpreter lock, and lives as long as this object."""
        address = self._engine.get_function_address(name)
        if not address:
            raise ValueError(f"it lacks {name}")
        native = ctypes.CFUNCTYPE(ctypes.c_int32, *argument_types(parameters))(address)

        def call(*arguments: Any) -> int:
            result = ctypes.c_int64()
            exception = ctypes.c_void_p()
            fields = [ctypes.byref(result), ctypes.byref(exception)]
            for parameter, argument in zip(parameters, arguments, strict=True):
                fields += _fields_of(argument) if parameter.dimensions else [argument]
            if native(*fields) not in (_RETURNED_VALUE, _RETURNED_NONE):
                raise MemoryError(f"{name} could not make an array")  # kernels raise for nothing else
            return result.value

        return call


def _fields_of(array: Any) -> list[Any]:
    owner = parent = None  # the caller keeps the array alive
    return [owner, parent, array.size, array.itemsize, array.ctypes.data, *array.shape, *array.strides]


def _checksum(body: bytes) -> bytes:
    return hashlib.sha256(body).hexdigest().encode()
