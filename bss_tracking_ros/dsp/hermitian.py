"""Kernels on one small Hermitian matrix per bin.

A stack of matrices is float32 (2, n * (n + 1) / 2, n_bins): real and imaginary parts, the lower
triangle row by row, and frequency last. A stack of vectors is (2, n, n_bins). Every innermost loop
runs over frequency, which vectorises, where a LAPACK call per bin would not.
"""

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import kernel

_ONE = np.float32(1)
_SMALLEST_PIVOT = np.float32(1e-7)  # of the diagonal; rounding can leave less, or less than zero


def pack(matrices: np.ndarray) -> Floats:
    """The stack for Hermitian `matrices` (n, n, n_bins)."""
    lower = matrices[np.tril_indices(len(matrices))]
    return np.stack([lower.real, lower.imag]).astype(np.float32)


@kernel
def eliminate(
    source: Floats, at: int, first: Floats, row: int, second: Floats, column: int, count: int,
    sign: np.float32, scale: Floats, out: Floats,
) -> None:  # fmt: skip
    """Fill row `at` of `out` with `scale` times that of `source`, less a sum of `count` products.

    They are of the rows of `first` from `row` on, and of `second` from `column` on, whose imaginary
    part is taken with `sign`. Memory sets the pace, so the copy and the scaling share passes.
    """
    real, imag, source_real, source_imag = out[0, at], out[1, at], source[0, at], source[1, at]
    if count == 0:
        for f in range(len(scale)):
            real[f], imag[f] = source_real[f] * scale[f], source_imag[f] * scale[f]
    for k in range(count):
        ar, ai = first[0, row + k], first[1, row + k]
        br, bi = second[0, column + k], second[1, column + k]
        if k == 0:
            for f in range(len(scale)):
                by, turned = scale[f] if count == 1 else _ONE, sign * bi[f]
                re, im = ar[f] * br[f] - ai[f] * turned, ai[f] * br[f] + ar[f] * turned
                real[f], imag[f] = (source_real[f] - re) * by, (source_imag[f] - im) * by
        else:
            for f in range(len(scale)):
                by, turned = scale[f] if k == count - 1 else _ONE, sign * bi[f]
                re, im = ar[f] * br[f] - ai[f] * turned, ai[f] * br[f] + ar[f] * turned
                real[f], imag[f] = (real[f] - re) * by, (imag[f] - im) * by


@kernel
def cholesky(matrices: Floats, size: int, factor: Floats) -> None:
    """Fill `factor` with L, where L Lᴴ is the matrix. Its diagonal holds the reciprocals of L's."""
    for i in range(size):
        row = i * (i + 1) // 2
        for j in range(i):
            column = j * (j + 1) // 2
            pivot = factor[0, column + j]
            eliminate(matrices, row + j, factor, row, factor, column, j, -_ONE, pivot, factor)
        real, imag, source = factor[0, row + i], factor[1, row + i], matrices[0, row + i]
        for f in range(len(real)):
            real[f], imag[f] = source[f], 0
        for k in range(i):
            ar, ai = factor[0, row + k], factor[1, row + k]
            for f in range(len(real)):
                real[f] -= ar[f] * ar[f] + ai[f] * ai[f]
        for f in range(len(real)):
            real[f] = _ONE / np.sqrt(max(real[f], _SMALLEST_PIVOT * source[f]))


@kernel
def solve_lower(factor: Floats, vectors: Floats, solution: Floats) -> None:
    """Fill `solution` with L⁻¹ x."""
    for i in range(vectors.shape[1]):
        row = i * (i + 1) // 2
        pivot, first = factor[0, row + i], int(np.intp(0))  # a literal would be compiled apart
        eliminate(vectors, i, factor, row, solution, first, i, _ONE, pivot, solution)


@kernel
def solve_upper(factor: Floats, vectors: Floats) -> None:
    """Replace x in `vectors` with L⁻ᴴ x."""
    n_bins = vectors.shape[2]
    for i in range(vectors.shape[1] - 1, -1, -1):
        real, imag, pivot = vectors[0, i], vectors[1, i], factor[0, i * (i + 3) // 2]
        for k in range(i + 1, vectors.shape[1]):
            at = k * (k + 1) // 2 + i
            ar, ai, br, bi = factor[0, at], factor[1, at], vectors[0, k], vectors[1, k]
            for f in range(n_bins):
                re, im = ar[f] * br[f] + ai[f] * bi[f], ar[f] * bi[f] - ai[f] * br[f]
                real[f] -= re
                imag[f] -= im
        for f in range(n_bins):
            scale = pivot[f]
            real[f] *= scale
            imag[f] *= scale


@kernel
def squared_norm(vectors: Floats, norm: Floats) -> None:
    """Fill `norm` (n_bins,) with xᴴ x."""
    norm[:] = 0
    for i in range(vectors.shape[1]):
        real, imag = vectors[0, i], vectors[1, i]
        for f in range(len(norm)):
            norm[f] += real[f] * real[f] + imag[f] * imag[f]


@kernel
def add_outer(matrices: Floats, keep: Floats, vectors: Floats, gain: Floats) -> None:
    """Replace each matrix R with `keep` R + `gain` x xᴴ; both factors are (n_bins,)."""
    for i in range(vectors.shape[1]):
        real, ar, ai = matrices[0, i * (i + 3) // 2], vectors[0, i], vectors[1, i]
        for f in range(len(gain)):
            real[f] = keep[f] * real[f] + gain[f] * (ar[f] * ar[f] + ai[f] * ai[f])
        for j in range(i):
            real, imag = matrices[0, i * (i + 1) // 2 + j], matrices[1, i * (i + 1) // 2 + j]
            ar, ai, br, bi = vectors[0, i], vectors[1, i], vectors[0, j], vectors[1, j]
            for f in range(len(gain)):
                re = keep[f] * real[f] + gain[f] * (ar[f] * br[f] + ai[f] * bi[f])
                im = keep[f] * imag[f] + gain[f] * (ai[f] * br[f] - ar[f] * bi[f])
                real[f], imag[f] = re, im


@kernel
def turn(matrices: Floats, phases: Floats) -> None:
    """Replace each matrix R with D R Dᴴ, where D has the unit `phases` on its diagonal."""
    for i in range(phases.shape[1]):
        for j in range(i):
            real, imag = matrices[0, i * (i + 1) // 2 + j], matrices[1, i * (i + 1) // 2 + j]
            ar, ai, br, bi = phases[0, i], phases[1, i], phases[0, j], phases[1, j]
            for f in range(len(real)):
                cos, sin = ar[f] * br[f] + ai[f] * bi[f], ai[f] * br[f] - ar[f] * bi[f]
                real[f], imag[f] = real[f] * cos - imag[f] * sin, real[f] * sin + imag[f] * cos


@kernel
def first_row_times(matrices: Floats, vectors: Floats, gain: Floats, product: np.ndarray) -> None:
    """Fill the complex `product` (n_bins,) with `gain` times the first element of R x."""
    real, imag = np.zeros_like(gain), np.zeros_like(gain)
    for i in range(vectors.shape[1]):
        at = i * (i + 1) // 2
        ar, ai, br, bi = matrices[0, at], matrices[1, at], vectors[0, i], vectors[1, i]
        for f in range(len(gain)):
            real[f] += ar[f] * br[f] + ai[f] * bi[f]
            imag[f] += ar[f] * bi[f] - ai[f] * br[f]
    for f in range(len(gain)):
        product[f] = complex(gain[f] * real[f], gain[f] * imag[f])


@kernel
def first_column(matrices: Floats, column: Floats) -> None:
    """Fill the stack of vectors `column` with each matrix's first column."""
    for part in range(2):
        for i in range(column.shape[1]):
            source, out = matrices[part, i * (i + 1) // 2], column[part, i]
            for f in range(len(out)):
                out[f] = source[f]
