"""The variational E-steps for one band of bins.

A matrix is float64 (2, n_rows, n_columns, n_bins): real and imaginary parts, and frequency last. A
sequence of them has the frames first. `filters` holds the adjoint of the paper's mixing matrix,
(n_sources, n_microphones), which spares every transpose.
"""

import numpy as np

from bss_tracking_ros.core.types import Floats
from bss_tracking_ros.dsp.compiled import threaded_kernel


@threaded_kernel
def add_product(left: Floats, right: Floats, total: Floats) -> None:
    """Add `left` times `right` to `total`."""
    for i in range(total.shape[1]):
        for j in range(total.shape[2]):
            for k in range(left.shape[2]):
                for f in range(total.shape[3]):
                    ar, ai = left[0, i, k, f], left[1, i, k, f]
                    br, bi = right[0, k, j, f], right[1, k, j, f]
                    total[0, i, j, f] += ar * br - ai * bi
                    total[1, i, j, f] += ar * bi + ai * br


@threaded_kernel
def mirror(matrix: Floats, factor: float) -> None:
    """Make `matrix` Hermitian, with `factor` times its lower triangle."""
    size, n_bins = matrix.shape[1], matrix.shape[3]
    for part in range(2):
        for i in range(size):
            for j in range(i + 1):
                if factor != 1:
                    for f in range(n_bins):
                        matrix[part, i, j, f] *= factor
                if j < i:
                    source, target, sign = matrix[part, i, j], matrix[part, j, i], 1.0 - 2 * part
                    for f in range(n_bins):
                        target[f] = sign * source[f]
                elif part:
                    for f in range(n_bins):
                        matrix[1, i, i, f] = 0


@threaded_kernel
def add_hermitian(left: Floats, right: Floats, sign: float, total: Floats) -> None:
    """Add `sign` times `left` `right`ᴴ to `total`. Both are known to be Hermitian."""
    for i in range(total.shape[1]):
        for j in range(i + 1):
            for k in range(left.shape[2]):
                for f in range(total.shape[3]):
                    ar, ai = sign * left[0, i, k, f], sign * left[1, i, k, f]
                    br, bi = right[0, j, k, f], right[1, j, k, f]
                    total[0, i, j, f] += ar * br + ai * bi
                    total[1, i, j, f] += ai * br - ar * bi
    mirror(total, 1.0)


@threaded_kernel
def invert(matrix: Floats, pivots: Floats) -> None:
    """Invert a positive definite `matrix` in place. The product of `pivots` is its determinant.

    Sweeping each row in turn keeps the matrix Hermitian, so only the lower triangle is worked on.
    """
    size, n_bins = matrix.shape[1], matrix.shape[3]
    column, scaled = np.empty((2, size, n_bins)), np.empty((2, size, n_bins))
    for k in range(size):
        for f in range(n_bins):
            pivots[k, f] = matrix[0, k, k, f]
        for f in range(n_bins):
            matrix[0, k, k, f] = -1.0 / pivots[k, f]
        for part in range(2):
            for i in range(size):
                if i != k:
                    row, place, sign = max(i, k), min(i, k), -1.0 if part and i < k else 1.0
                    for f in range(n_bins):
                        column[part, i, f] = sign * matrix[part, row, place, f]
                    for f in range(n_bins):
                        scaled[part, i, f] = -column[part, i, f] * matrix[0, k, k, f]
                    for f in range(n_bins):
                        matrix[part, row, place, f] = sign * scaled[part, i, f]
        for i in range(size):
            for j in range(i + 1):
                if i != k and j != k:
                    for f in range(n_bins):
                        ar, ai = column[0, i, f], column[1, i, f]
                        br, bi = scaled[0, j, f], scaled[1, j, f]
                        matrix[0, i, j, f] -= ar * br + ai * bi
                        matrix[1, i, j, f] -= ai * br - ar * bi
    mirror(matrix, -1.0)


@threaded_kernel
def set_sum(first: Floats, weight: float, second: Floats, total: Floats) -> None:
    """Fill `total` with `first` + `weight` `second`."""
    a, b, out = first.ravel(), second.ravel(), total.ravel()
    for n in range(len(out)):
        out[n] = a[n] + weight * b[n]


@threaded_kernel
def infer_sources(
    mixture: Floats,
    filters: Floats,
    grams: Floats,
    variances: Floats,
    precision: Floats,
    means: Floats,
    moments: Floats,
    pivots: Floats,
) -> None:
    """The E-S step (27, 28): fill the sources' `means` and second `moments`, frame by frame.

    `grams` is U (25). `variances` is (n_frames, n_sources, n_bins), as is `pivots`, whose product
    over the sources is the posterior precision's determinant. `precision` is the noise's.
    """
    n_sources, n_bins = variances.shape[1:]
    heard = np.empty_like(means[0])
    for frame in range(len(mixture)):
        moment, mean, gram, weight = moments[frame], means[frame], grams[frame], precision[frame]
        heard.fill(0)
        add_product(filters[frame], mixture[frame], heard)
        for part in range(2):
            for j in range(n_sources):
                for r in range(n_sources):
                    for f in range(n_bins):
                        moment[part, j, r, f] = gram[part, j, r, f] * weight[f]
                for f in range(n_bins):
                    heard[part, j, 0, f] *= weight[f]
        for j in range(n_sources):
            for f in range(n_bins):
                moment[0, j, j, f] += 1.0 / variances[frame, j, f]
        invert(moment, pivots[frame])
        mean.fill(0)
        add_product(moment, heard, mean)
        add_hermitian(mean, mean, 1.0, moment)


@threaded_kernel
def observe(
    mixture: Floats, mean: Floats, moment: Floats, weight: Floats, matrix: Floats, vector: Floats
) -> None:
    """Add what one frame says of the filters (11, 39) to their precision and information."""
    n_sources, n_microphones = mean.shape[1], mixture.shape[1]
    copies = matrix.shape[1] // n_sources
    for part in range(2):
        for j in range(n_sources):
            for r in range(n_sources):
                for i in range(copies):
                    row, column = j * copies + i, r * copies + i
                    for f in range(len(weight)):
                        matrix[part, row, column, f] += weight[f] * moment[part, j, r, f]
    for j in range(n_sources):
        for i in range(n_microphones):
            row, column = j * copies + i % copies, i // copies
            for f in range(len(weight)):
                sr, si = weight[f] * mean[0, j, 0, f], weight[f] * mean[1, j, 0, f]
                xr, xi = mixture[0, i, 0, f], mixture[1, i, 0, f]
                vector[0, row, column, f] += sr * xr + si * xi
                vector[1, row, column, f] += si * xr - sr * xi


@threaded_kernel
def filter_forward(
    mixture: Floats,
    means: Floats,
    moments: Floats,
    precision: Floats,
    first: Floats,
    stiffness: Floats,
    states: Floats,
    covariances: Floats,
    gains: Floats,
    pivots: Floats,
) -> None:
    """The forward pass (13, 14), in information form. `stiffness` is the drift's inverse.

    Given the next frame's state z, a frame's has the mean `states` + `gains` z and `covariances`.
    A state is the filters as one column; or a column for each microphone, if all drift alike.
    """
    information = np.empty_like(first)
    for frame in range(len(mixture)):
        matrix, last = covariances[frame], frame == len(mixture) - 1
        set_sum(stiffness, 0.0 if last else 1.0, stiffness, matrix)
        if frame:
            add_hermitian(gains[frame - 1], stiffness, -1.0, matrix)
        information.fill(0)
        add_product(stiffness, states[frame - 1] if frame else first, information)
        observe(mixture[frame], means[frame], moments[frame], precision[frame], matrix, information)
        invert(matrix, pivots[frame])
        states[frame].fill(0)
        add_product(matrix, information, states[frame])
        gains[frame].fill(0)
        add_product(stiffness, matrix, gains[frame])


@threaded_kernel
def smooth_backward(states: Floats, covariances: Floats, gains: Floats, steps: Floats) -> None:
    """The backward pass: turn the forward `states` and `covariances` into the marginals (18).

    `gains` holds the adjoints. `steps` gets the summed second moments of the changes (36, 37).
    """
    size, n_columns, n_bins = states.shape[2:]
    gain, across, change = np.empty_like(steps), np.empty_like(steps), np.empty_like(states[0])
    for frame in range(len(states) - 2, -1, -1):
        now, later, adjoint = covariances[frame], covariances[frame + 1], gains[frame]
        for i in range(size):
            for j in range(size):
                for f in range(n_bins):
                    gain[0, i, j, f], gain[1, i, j, f] = adjoint[0, j, i, f], -adjoint[1, j, i, f]
        add_product(gain, states[frame + 1], states[frame])
        across.fill(0)
        add_product(gain, later, across)
        add_hermitian(across, gain, 1.0, now)
        for part in range(2):
            sign = 1.0 - 2 * part
            for i in range(size):
                for j in range(i + 1):
                    for f in range(n_bins):
                        both = across[part, i, j, f] + sign * across[part, j, i, f]
                        spread = now[part, i, j, f] + later[part, i, j, f] - both
                        steps[part, i, j, f] += n_columns * spread
        set_sum(states[frame + 1], -1.0, states[frame], change)
        add_hermitian(change, change, 1.0, steps)


@threaded_kernel
def expect_grams(filters: Floats, covariances: Floats, grams: Floats) -> None:
    """Fill `grams` with U (25): the filters' expected inner products."""
    n_sources, n_microphones, n_bins = filters.shape[2:]
    copies = covariances.shape[2] // n_sources
    for frame in range(len(filters)):
        gram, covariance = grams[frame], covariances[frame]
        gram.fill(0)
        for part in range(2):
            for j in range(n_sources):
                for r in range(j + 1):
                    for i in range(copies):
                        row, column = j * copies + i, r * copies + i
                        for f in range(n_bins):
                            own = covariance[part, row, column, f]
                            gram[part, j, r, f] += own * (n_microphones // copies)
        add_hermitian(filters[frame], filters[frame], 1.0, gram)


@threaded_kernel
def expect_residuals(
    mixture: Floats, filters: Floats, grams: Floats, means: Floats, moments: Floats, out: Floats
) -> None:
    """Fill `out` (n_frames, n_bins) with the expected power that the sources leave (33)."""
    heard = np.empty_like(means[0])
    for frame in range(len(mixture)):
        x, mean, gram, moment = mixture[frame], means[frame], grams[frame], moments[frame]
        left = out[frame]
        left.fill(0)
        heard.fill(0)
        add_product(filters[frame], x, heard)
        for part in range(2):
            for i in range(x.shape[1]):
                for f in range(len(left)):
                    left[f] += x[part, i, 0, f] * x[part, i, 0, f]
            for j in range(mean.shape[1]):
                for f in range(len(left)):
                    left[f] -= 2 * mean[part, j, 0, f] * heard[part, j, 0, f]
                for r in range(mean.shape[1]):
                    for f in range(len(left)):
                        left[f] += gram[part, j, r, f] * moment[part, j, r, f]
