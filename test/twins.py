"""Between the kernels' layout and the plain complex arrays of their NumPy twins."""

import numpy as np

BINS = 37  # not a whole number of vectors


def split(values):
    return np.ascontiguousarray([values.real, values.imag], np.float32)


def join(parts):
    return parts[0] + 1j * parts[1]


def unpack(stack):
    """(n_bins, n, n) with the lower triangle alone."""
    size = int(np.sqrt(2 * stack.shape[1]))
    lower = np.zeros((stack.shape[2], size, size), complex)
    lower[(slice(None), *np.tril_indices(size))] = join(stack).T
    return lower


def noise(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def positive(rng, *shape):
    return rng.uniform(0.1, 1, shape).astype(np.float32)


def empty(*shape):
    """Filled with NaN, so that a kernel must write all of it."""
    return np.full(shape, np.nan, np.float32)


def close(actual, expected, tolerance=1e-4):
    np.testing.assert_allclose(actual, expected, tolerance, tolerance * np.abs(expected).max() / 10)


def covariances(rng, size):
    """Positive definite (n_bins, n, n), with a diagonal near 1."""
    roots = noise(rng, BINS, size, 2 * size)
    return roots @ roots.conj().transpose(0, 2, 1) / (4 * size)


def pack(matrices):
    """The stack for (n_bins, n, n)."""
    return split(matrices[(slice(None), *np.tril_indices(matrices.shape[1]))].T)


def close_rows(actual, expected, tolerance=1e-4):
    """Each row of a table on its own scale, so that a large one hides no error in a small one."""
    for row, wanted in zip(actual, expected, strict=True):
        close(row, wanted, tolerance)


def buffer_of(state):
    """The array of which the fields of a named tuple are views."""
    return state[0].base


def copied(state):
    """A named tuple of arrays as float64, which a twin may change."""
    return state._make(array.astype(float) for array in state)


def close_fields(actual, expected, tolerance=1e-4):
    """Every field of a named tuple, so that a kernel must leave alone what it does not compute."""
    for name, values, wanted in zip(actual._fields, actual, expected, strict=True):
        scale = tolerance * np.abs(wanted).max(initial=0) / 10
        np.testing.assert_allclose(values, wanted, tolerance, scale, err_msg=name)
