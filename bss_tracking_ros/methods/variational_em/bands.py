"""Work on bands of bins, side by side."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

import numba
import numpy as np

Given = TypeVar("Given")
Made = TypeVar("Made")

_WIDEST = 66  # bins; it is fixed, so the number of threads changes no result


def bands_of(n_bins: int) -> list[slice]:
    """About equal ones, which cover all bins."""
    edges = np.linspace(0, n_bins, -(-n_bins // _WIDEST) + 1).astype(int)
    return [slice(*ends) for ends in pairwise(edges.tolist())]


def in_parallel(work: Callable[[Given], Made], bands: Iterable[Given]) -> list[Made]:
    """On a thread for each core, or on `NUMBA_NUM_THREADS` of them."""
    with ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS) as pool:  # type: ignore[attr-defined]
        return list(pool.map(work, bands))
