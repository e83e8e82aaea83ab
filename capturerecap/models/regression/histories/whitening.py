"""Coordinates in which nothing depends on a covariate's scale or origin."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from capturerecap.models.regression.histories.sample import Bounds, H, HistorySample
from capturerecap.models.regression.maximum import triangle_of
from capturerecap.numerics.arrays import Array, slices
from capturerecap.numerics.space import ParameterSpace
from capturerecap.numerics.tolerances import EQUAL, GUARD


def _orthonormal(covariates: Array) -> tuple[Array, Array]:
    """Return an orthonormal basis of some columns, and the columns' coordinates in it."""
    triangle = triangle_of(covariates)
    # Several model matrices may have columns in common.
    scaled = triangle / np.maximum(np.linalg.norm(triangle, axis=0), GUARD)
    pivoted, order = linalg.qr(scaled, mode="r", pivoting=True)
    kept = np.sort(order[: (np.abs(np.diagonal(pivoted)) > EQUAL).sum()])
    rotation, square = np.linalg.qr(triangle[:, kept])
    basis = np.empty((len(kept), covariates.shape[1]))
    for rows in slices(covariates.shape[1], len(covariates), 2**22):
        basis[:, rows] = linalg.solve_triangular(square, covariates[kept, rows], "T")
    return basis, rotation.T @ triangle


def whitened(sample: H) -> tuple[H, Array]:
    """Return a sample whose model matrix is orthonormal, and the way back to its coefficients.

    A bounded coefficient is only scaled. Those come last, and so do their columns.
    """
    predictors, _, count = sample.maps.shape
    free = int(np.isinf(sample.ranges.low).sum())
    columns = sample.maps.shape[1] - int(sample.maps[..., free:].any((0, 2)).sum())
    covariates, coordinates = _orthonormal(sample.covariates[:columns])
    effects = coordinates @ sample.maps[:, :columns, :free]
    # Leaving out the rows of zeros keeps them exactly zero.
    is_used = effects.any(2)
    effects[is_used], second = np.linalg.qr(effects[is_used])
    back = linalg.solve_triangular(second, np.eye(free))
    if free == count:
        return replace(sample, covariates=covariates, maps=effects), back
    lengths = np.linalg.norm(sample.covariates[columns:], axis=1)
    scale = np.linalg.norm(lengths[:, None] * sample.maps[:, columns:, free:], axis=(0, 1))
    maps = np.zeros((predictors, len(covariates) + len(lengths), count))
    maps[:, : len(covariates), :free] = effects
    maps[:, len(covariates) :, free:] = lengths[:, None] * sample.maps[:, columns:, free:] / scale
    stretch = np.append(np.ones(free), scale)
    white = replace(
        sample,
        covariates=np.vstack([covariates, sample.covariates[columns:] / lengths[:, None]]),
        maps=maps,
        bounds=Bounds(sample.ranges.low * stretch, sample.ranges.high * stretch),
    )
    return white, linalg.block_diag(back, np.diag(1 / scale))


def solved(back: Array, theta: Array) -> Array:
    """Return the whitened coordinates of some coefficients."""
    # Scaled rows, so that a covariate's units do not make the system look singular.
    units = np.abs(back).max(1)
    return np.linalg.solve(back / units[:, None], theta / units)


def starts_of(white: HistorySample) -> list[Array]:
    """Return the whitened coefficients that come nearest to each of the family's starts."""
    sums = white.covariates.sum(1)
    flat_maps = white.maps.reshape(-1, white.maps.shape[2])
    nearest = (np.outer(start, sums).ravel() @ flat_maps for start in white.starting_predictors())
    return [np.clip(theta, *white.ranges) for theta in nearest]


def search_space(sample: HistorySample) -> tuple[ParameterSpace, Array]:
    """Return coordinates for a general optimiser, in which 1 is about one log odds, and a start."""
    white, back = whitened(sample)
    scale = np.sqrt(sample.caught.size)
    space = ParameterSpace(
        white.ranges.low / scale,
        white.ranges.high / scale,
        expand=lambda free: back @ free * scale,
        reduce=lambda theta: solved(back, theta) / scale,
    )
    return space, back @ starts_of(white)[0]
