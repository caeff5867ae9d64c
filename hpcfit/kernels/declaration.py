"""How a function is declared to be a kernel, or a part of one.

Kernels use no fastmath, no BLAS and no operation beyond + − × ÷ √, so their bits are the same on
every processor. They release the interpreter lock, and their callers own the threads.

They are written as plain loops over arrays with named columns, and may allocate with `np.empty` and `np.zeros`.
Whole-array operations add to the time that a user waits for the compile, and may need more of numba than
`machine_code` has.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# The modules that hold kernels, by the unit in which they are compiled. Units are compiled side by side.
MODULES_BY_UNIT = {
    "hull": (
        "hpcfit.physics.states",
        "hpcfit.methods.hull",
        "hpcfit.methods.measure",
        "hpcfit.methods.per_task",
        "hpcfit.methods.at_points",
    ),
    "optimal": ("hpcfit.methods.optimal", "hpcfit.methods.around"),
}


class Parameter(NamedTuple):
    """What a kernel takes in one place: an array in C order or, with no dimensions, a whole number."""

    dtype: np.dtype[Any]
    dimensions: int


FLOATS = Parameter(np.dtype(np.float64), 1)
FLOAT_TABLE = Parameter(np.dtype(np.float64), 2)
INTS = Parameter(np.dtype(np.int64), 1)
INT_TABLE = Parameter(np.dtype(np.int64), 2)
INT = Parameter(np.dtype(np.int64), 0)


class Kernel(NamedTuple):
    """A function that Python calls. It returns a count, or nothing."""

    function: Callable[..., Any]
    parameters: tuple[Parameter, ...]

    @property
    def name(self) -> str:
        """The name of its machine code."""
        return f"{self.function.__module__}.{self.function.__name__}"

    @property
    def unit(self) -> str:
        """The unit in which it is compiled."""
        (unit,) = (unit for unit, modules in MODULES_BY_UNIT.items() if self.function.__module__ in modules)
        return unit


# Those of the modules that have been imported
KERNELS: list[Kernel] = []
INNER_FUNCTIONS: list[Callable[..., Any]] = []


def inner(function: Function) -> Function:
    """Declare a function that kernels call. Python may call it too, and then runs it uncompiled."""
    INNER_FUNCTIONS.append(function)
    return function


def kernel(*parameters: Parameter) -> Callable[[Function], Function]:
    """Declare a function that Python calls, with these parameters. It is loaded on first use."""

    def declare(function: Function) -> Function:
        declared = Kernel(function, parameters)
        KERNELS.append(declared)
        compiled: Callable[..., Any] | None = None

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            nonlocal compiled
            if compiled is None:
                from hpcfit.kernels.loading import load

                compiled = load(declared)
            _check(declared, arguments)
            return compiled(*arguments)

        return cast(Function, call)

    return declare


def _check(declared: Kernel, arguments: tuple[Any, ...]) -> None:
    """Refuse an array that machine code would misread."""
    for position, (parameter, argument) in enumerate(zip(declared.parameters, arguments, strict=True)):
        if parameter.dimensions == 0:
            continue
        if (argument.dtype, argument.ndim) != parameter or not argument.flags.c_contiguous:
            raise TypeError(f"argument {position} of {declared.name} is not {parameter} in C order")
