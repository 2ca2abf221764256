"""The variational E-steps for one band of bins.

A matrix is float64 (2, n_rows, n_columns, n_bins): real and imaginary parts, and frequency last. A
sequence of them has the frames first. `filters` holds the adjoint of the paper's mixing matrix,
(n_sources, n_microphones), which spares every transpose.

The smoother's state is the filters of a frame, as one column. If every microphone's filters drift
alike and independently, it has a column for each microphone. `n_stacked` is the number of
microphones in a column.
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
    """Scale the lower triangle of `matrix` by `factor`, and mirror it to make it Hermitian."""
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
    """Add `sign` times `left` `right`ᴴ to `total`. The product and `total` must be Hermitian."""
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
                    high, low = max(i, k), min(i, k)  # the entry's row and column
                    sign = -1.0 if part and i < k else 1.0
                    for f in range(n_bins):
                        column[part, i, f] = sign * matrix[part, high, low, f]
                    for f in range(n_bins):
                        scaled[part, i, f] = -column[part, i, f] * matrix[0, k, k, f]
                    for f in range(n_bins):
                        matrix[part, high, low, f] = sign * scaled[part, i, f]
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
    noise_precision: Floats,
    means: Floats,
    moments: Floats,
    pivots: Floats,
) -> None:
    """The E-S step (27, 28): fill the sources' `means` and second `moments`, frame by frame.

    `grams` is U (25). `variances` is (n_frames, n_sources, n_bins), as is `pivots`, whose product
    over the sources is the posterior precision's determinant. `noise_precision` is
    (n_frames, n_bins).
    """
    n_sources, n_bins = variances.shape[1:]
    projection = np.empty_like(means[0])
    for frame in range(len(mixture)):
        moment, mean, gram = moments[frame], means[frame], grams[frame]
        weight = noise_precision[frame]
        projection.fill(0)
        add_product(filters[frame], mixture[frame], projection)
        for part in range(2):
            for j in range(n_sources):
                for r in range(n_sources):
                    for f in range(n_bins):
                        moment[part, j, r, f] = gram[part, j, r, f] * weight[f]
                for f in range(n_bins):
                    projection[part, j, 0, f] *= weight[f]
        for j in range(n_sources):
            for f in range(n_bins):
                moment[0, j, j, f] += 1.0 / variances[frame, j, f]
        invert(moment, pivots[frame])
        mean.fill(0)
        add_product(moment, projection, mean)
        add_hermitian(mean, mean, 1.0, moment)


@threaded_kernel
def observe(
    mixture: Floats,
    mean: Floats,
    moment: Floats,
    weight: Floats,
    precision: Floats,
    information: Floats,
) -> None:
    """Add what one frame says of the filters (11, 39) to their `precision` and `information`.

    `mean` and `moment` are the sources', and `weight` (n_bins,) is the noise's precision.
    """
    n_sources, n_microphones = mean.shape[1], mixture.shape[1]
    n_stacked = precision.shape[1] // n_sources
    for part in range(2):
        for j in range(n_sources):
            for r in range(n_sources):
                for i in range(n_stacked):
                    row, column = j * n_stacked + i, r * n_stacked + i
                    for f in range(len(weight)):
                        precision[part, row, column, f] += weight[f] * moment[part, j, r, f]
    for j in range(n_sources):
        for i in range(n_microphones):
            row, column = j * n_stacked + i % n_stacked, i // n_stacked
            for f in range(len(weight)):
                sr, si = weight[f] * mean[0, j, 0, f], weight[f] * mean[1, j, 0, f]
                xr, xi = mixture[0, i, 0, f], mixture[1, i, 0, f]
                information[0, row, column, f] += sr * xr + si * xi
                information[1, row, column, f] += si * xr - sr * xi


@threaded_kernel
def filter_forward(
    mixture: Floats,
    means: Floats,
    moments: Floats,
    noise_precision: Floats,
    prior_mean: Floats,
    drift_precision: Floats,
    states: Floats,
    covariances: Floats,
    gains: Floats,
    pivots: Floats,
) -> None:
    """The Kalman smoother's forward pass (13, 14), in information form.

    It fills `states`, `covariances` and `gains`. Given the next frame's state z, a frame's state
    has the mean `states` + `gains`ᴴ z, and the covariance `covariances`.
    """
    information = np.empty_like(prior_mean)
    for frame in range(len(mixture)):
        # The matrix holds the precision until it is inverted.
        matrix, last = covariances[frame], frame == len(mixture) - 1
        set_sum(drift_precision, 0.0 if last else 1.0, drift_precision, matrix)
        if frame:
            add_hermitian(gains[frame - 1], drift_precision, -1.0, matrix)
        information.fill(0)
        add_product(drift_precision, states[frame - 1] if frame else prior_mean, information)
        weight = noise_precision[frame]
        observe(mixture[frame], means[frame], moments[frame], weight, matrix, information)
        invert(matrix, pivots[frame])
        states[frame].fill(0)
        add_product(matrix, information, states[frame])
        gains[frame].fill(0)
        add_product(drift_precision, matrix, gains[frame])


@threaded_kernel
def smooth_backward(
    states: Floats, covariances: Floats, gains: Floats, change_moments: Floats
) -> None:
    """The backward pass: turn the forward `states` and `covariances` into the marginals (18).

    `gains` holds the adjoints of the smoother's gains. The second moments of the states' changes
    from frame to frame are added to `change_moments` (36, 37).
    """
    size, n_columns, n_bins = states.shape[2:]
    gain = np.empty_like(change_moments)
    lagged = np.empty_like(change_moments)  # the cross-covariance with the following frame
    change = np.empty_like(states[0])
    for frame in range(len(states) - 2, -1, -1):
        current, following, adjoint = covariances[frame], covariances[frame + 1], gains[frame]
        for i in range(size):
            for j in range(size):
                for f in range(n_bins):
                    gain[0, i, j, f], gain[1, i, j, f] = adjoint[0, j, i, f], -adjoint[1, j, i, f]
        add_product(gain, states[frame + 1], states[frame])
        lagged.fill(0)
        add_product(gain, following, lagged)
        add_hermitian(lagged, gain, 1.0, current)
        for part in range(2):
            sign = 1.0 - 2 * part
            for i in range(size):
                for j in range(i + 1):
                    for f in range(n_bins):
                        cross = lagged[part, i, j, f] + sign * lagged[part, j, i, f]
                        covariance = current[part, i, j, f] + following[part, i, j, f] - cross
                        change_moments[part, i, j, f] += n_columns * covariance
        set_sum(states[frame + 1], -1.0, states[frame], change)
        add_hermitian(change, change, 1.0, change_moments)


@threaded_kernel
def expect_grams(filters: Floats, covariances: Floats, grams: Floats) -> None:
    """Fill `grams` with U (25): the filters' expected inner products."""
    n_sources, n_microphones, n_bins = filters.shape[2:]
    n_stacked = covariances.shape[2] // n_sources
    for frame in range(len(filters)):
        gram, covariance = grams[frame], covariances[frame]
        gram.fill(0)
        for part in range(2):
            for j in range(n_sources):
                for r in range(j + 1):
                    for i in range(n_stacked):
                        row, column = j * n_stacked + i, r * n_stacked + i
                        for f in range(n_bins):
                            entry = covariance[part, row, column, f]
                            gram[part, j, r, f] += entry * (n_microphones // n_stacked)
        add_hermitian(filters[frame], filters[frame], 1.0, gram)


@threaded_kernel
def expect_residuals(
    mixture: Floats,
    filters: Floats,
    grams: Floats,
    means: Floats,
    moments: Floats,
    residuals: Floats,
) -> None:
    """Fill `residuals` (n_frames, n_bins) with the expected power that the sources leave (33)."""
    projection = np.empty_like(means[0])
    for frame in range(len(mixture)):
        x, mean, gram, moment = mixture[frame], means[frame], grams[frame], moments[frame]
        residual = residuals[frame]
        residual.fill(0)
        projection.fill(0)
        add_product(filters[frame], x, projection)
        for part in range(2):
            for i in range(x.shape[1]):
                for f in range(len(residual)):
                    residual[f] += x[part, i, 0, f] * x[part, i, 0, f]
            for j in range(mean.shape[1]):
                for f in range(len(residual)):
                    residual[f] -= 2 * mean[part, j, 0, f] * projection[part, j, 0, f]
                for r in range(mean.shape[1]):
                    for f in range(len(residual)):
                        residual[f] += gram[part, j, r, f] * moment[part, j, r, f]
