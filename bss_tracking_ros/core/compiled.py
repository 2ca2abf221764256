"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile `function` at its first call, and keep the machine code on disk.

    Numba's cache watches only the file that holds a kernel, so a kernel calls none in another file.
    There is no fastmath: with it, rounding depends on the order in which kernels were compiled, and
    two processes no longer give the same samples.
    """
    return cast(F, numba.njit(cache=True, error_model="numpy")(function))


def threaded_kernel(function: F) -> F:
    """A `kernel` that lets go of the interpreter's lock, so that threads run it side by side."""
    return cast(F, numba.njit(cache=True, error_model="numpy", nogil=True)(function))
