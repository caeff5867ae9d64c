"""Kernels as numba compiles them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numba
import numba.extending

from hpcfit.kernels.declaration import INNER_FUNCTIONS, Kernel, Parameter

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_registered: set[object] = set()


def dispatcher_of(function: Any, **options: bool) -> Any:
    """Return numba's form of a function that may call any `inner` one. Nothing is compiled yet."""
    for inner_function in INNER_FUNCTIONS:
        if inner_function not in _registered:
            numba.extending.register_jitable(**_OPTIONS)(inner_function)
            _registered.add(inner_function)
    return numba.njit(**_OPTIONS, **options)(function)


def signature_of(declared: Kernel) -> tuple[Any, ...]:
    """Return numba's types of a kernel's parameters."""
    return tuple(_type_of(parameter) for parameter in declared.parameters)


def compiled_by_numba(declared: Kernel, folder: Path | None) -> Callable[..., Any]:
    """Compile a kernel in this process, or load it from numba's own cache in the folder."""
    if numba.config.DISABLE_JIT:
        return declared.function
    dispatcher = dispatcher_of(declared.function, nogil=True)
    if numba.config.BOUNDSCHECK:
        folder = None  # numba would load code that lacks the checks
    if folder is not None:
        # numba reads the setting here alone, so other users of numba in this process keep theirs.
        previous_folder = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder)
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = previous_folder
    dispatcher.compile(signature_of(declared))
    dispatcher.disable_compile()
    return cast(Callable[..., Any], dispatcher)


def _type_of(parameter: Parameter) -> Any:
    element = numba.from_dtype(parameter.dtype)
    if parameter.dimensions == 0:
        return element
    return numba.types.Array(element, parameter.dimensions, "C")
