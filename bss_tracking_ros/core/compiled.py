"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# All of fastmath but its promise of no NaN and no infinity. Reordering sums lets loops vectorise.
_FAST = {"reassoc", "contract", "arcp", "nsz", "afn"}


def kernel(function: F) -> F:
    """Compile `function` at its first call, and keep the machine code on disk.

    Numba's cache watches only the file that holds a kernel, so a kernel calls none in another file.
    """
    return cast(F, numba.njit(cache=True, fastmath=_FAST, error_model="numpy")(function))
