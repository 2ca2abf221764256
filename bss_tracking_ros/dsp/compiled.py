"""How kernels are compiled."""

import zlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile `function` at its first call, and keep the machine code on disk.

    Numba's cache watches only the file that holds a kernel, so one that calls into another file is
    declared with `kernel_using`.
    There is no fastmath: with it, rounding depends on the order in which kernels were compiled, and
    two processes no longer give the same samples.
    """
    return cast(F, numba.njit(cache=True, error_model="numpy")(function))


def kernel_using(*modules: ModuleType) -> Callable[[F], F]:
    """A `kernel` that takes kernels or constants from `modules`.

    Its name in the cache has their checksum, so it is compiled anew when they change.
    """
    checksum = zlib.crc32(b"".join(Path(str(each.__file__)).read_bytes() for each in modules))

    def compile_(function: F) -> F:
        function.__qualname__ += f"_{checksum:08x}"
        return kernel(function)

    return compile_


def threaded_kernel(function: F) -> F:
    """A `kernel` that lets go of the interpreter's lock, so that threads run it side by side."""
    return cast(F, numba.njit(cache=True, error_model="numpy", nogil=True)(function))
