"""The posterior of N under Mtb with a uniform prior on phi, by quadrature.

The priors are 1/N on whole N >= x0 and uniform on p1, p and phi, with phi p < 1.
Integrating out p1 and phi leaves

    P(N | data)  ∝  P(low < c/p < high) / (N (N + 1)),

where c ~ Beta(x11 + 1, x10 + 1) and p ~ Beta(x01, f0 + 1) are independent.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from capturerecap.fitting.estimator import Estimator
from capturerecap.fitting.fit import Fit, index_by_parameter
from capturerecap.models.two_lists.mtb.likelihood import loglike_at_estimate
from capturerecap.models.two_lists.saturated import (
    saturated_parameters,
    saturated_status,
)
from capturerecap.numerics.arrays import Array, cells, ignore_float_errors, ratio, slices
from capturerecap.numerics.covariance import Covariance, pack
from capturerecap.numerics.status import UNDETERMINED
from capturerecap.numerics.tolerances import GUARD

# Trapezoid nodes in standard deviations of a logit, stretched to follow exponential tails.
_STEPS = np.linspace(-2.9, 2.9, 59)
_NODES, _SPACING = 2 * np.sinh(_STEPS), np.cosh(_STEPS)
# The gaps between computed values of the posterior are each cut into this many.
_REFINE = 16
# About how many points each stratum's posterior has when strata are summed.
_LATTICE = 2**15
# Beta(0, b) is improper; a shape this small has the same ratios.
_LEAST_SHAPE = 1e-9
# The grid of f0 runs to this multiple of the posterior's upper shoulder.
_TAIL_REACH = 1e8
# The probability that a sum may lose, as a share of the least level asked for.
_TAIL_SHARE = 1e-3
# Keeps a quantile that is whole, but for rounding, from being raised by one.
_WHOLE = 1e-9
# The quantiles that stand for a posterior when several are mixed.
_DRAWS = 1024
# A range of phi that the data leave less probability than this is refused.
_CONTRADICTED = 1e-6


def _beta_nodes(a: Array, b: Array) -> tuple[Array, Array]:
    """Return quadrature nodes and weights for Beta(a, b), on a new last axis."""
    a, b = a[..., None], b[..., None]
    shift = np.sqrt(1 / a + 1 / b) * _NODES
    share = a / (a + b)
    log_density = a * shift - (a + b) * np.log1p(share * np.expm1(shift))
    weights = _SPACING * np.exp(log_density)
    return special.expit(np.log(a / b) + shift), weights / weights.sum(-1, keepdims=True)


def _between(a: Array, b: Array, low: Array, high: Array) -> Array:
    """Return P(low < Beta(a, b) < high), from whichever tail keeps its digits."""
    a, b, low, high = np.broadcast_arrays(a, b, np.minimum(low, 1), np.minimum(high, 1))
    upper = low > a / (a + b)
    a, b = np.where(upper, b, a), np.where(upper, a, b)
    low, high = np.where(upper, 1 - high, low), np.where(upper, 1 - low, high)
    mean, spread = a / (a + b), np.sqrt(a * b / (a + b + 1)) / (a + b)
    # Most nodes are so deep in a tail that the incomplete beta function is 0 or 1.
    reach = spread * (12 + 60 / np.sqrt(np.minimum(a, b)))

    def below(x: Array) -> Array:
        near = (np.abs(x - mean) < reach) & (x > 0) & (x < 1)
        value = 1.0 * (x > mean)
        value[near] = special.betainc(a[near], b[near], x[near])
        return value

    return np.maximum(below(high) - below(low), 0)


def phi_in_range(counts: Array, unseen: Array, low: float, high: float) -> Array:
    """Return P(low < c/p < high), up to a constant, for (units, nodes) values of f0."""
    x11, x10, x01 = (np.broadcast_to(x[:, None], unseen.shape) for x in cells(counts))
    c_shape, p_shape = (x11 + 1, x10 + 1), (np.maximum(x01, _LEAST_SHAPE), unseen + 1)
    c_spread, p_spread = (b / (a * (a + b)) for a, b in (c_shape, p_shape))
    # Sum over the narrower variable, against which the other's distribution is smooth.
    over_c = c_spread <= p_spread
    probability = np.empty(unseen.shape)
    for chosen, summed, other, scales in (
        (over_c, c_shape, p_shape, (1 / high, 1 / max(low, GUARD))),
        (~over_c, p_shape, c_shape, (low, high)),
    ):
        nodes, weights = _beta_nodes(summed[0][chosen], summed[1][chosen])
        a, b = other[0][chosen, None], other[1][chosen, None]
        probability[chosen] = (weights * _between(a, b, nodes * scales[0], nodes * scales[1])).sum(
            -1
        )
    return probability


def _grid(counts: Array, low: float, high: float) -> Array:
    """Return whole values of f0: dense at the two shoulders of the posterior, sparse beyond."""
    x11, x10, x01 = (x[:, None] for x in cells(counts))
    c = (x11 + 1) / (x11 + x10 + 2)
    shoulders = []
    for phi in (low, high):
        p = np.minimum(c / max(phi, GUARD), 1)
        spread = np.sqrt((1 - c) / (x11 + 1) + (1 - p) / (x01 + 1) + 1 / (x01 + 1) ** 2)
        shoulders.append((x01 + 1) / p * np.exp(spread * np.linspace(-7, 7, 85)) - x01)
    first, last = np.maximum(shoulders[0][:, 42:43], 1), np.maximum(shoulders[1][:, 42:43], 1)
    plateau = np.linspace(0, 1, 24)
    nodes = [
        np.arange(16.0) + 0 * c,
        *shoulders,
        first + (last - first) * plateau,
        (last + 16) ** plateau,
        (last + x11 + x10 + x01) * np.geomspace(1, _TAIL_REACH, 40),
    ]
    return np.sort(np.round(np.maximum(np.concatenate(nodes, axis=1), 0)), axis=1)


def _refined(grid: Array, probability: Array) -> tuple[Array, Array]:
    """Fill the gaps of the grid, by cubic interpolation of the log probability in log f0."""
    x, y = np.log1p(grid), np.log(np.maximum(probability, GUARD))
    width = np.diff(x)
    secant = np.where(width > 0, np.diff(y) / width, np.nan)
    # Each gap's neighbours, skipping repeated nodes, give the slopes at its ends.
    index = np.arange(width.shape[1])
    behind = np.maximum.accumulate(np.where(width > 0, index, 0), axis=1)
    ahead = np.minimum.accumulate(np.where(width > 0, index, index[-1])[:, ::-1], axis=1)[:, ::-1]
    bends = []
    for near in (
        np.pad(behind[:, :-1], ((0, 0), (1, 0))),
        np.pad(ahead[:, 1:], ((0, 0), (0, 1)), "edge"),
    ):
        other, span = np.take_along_axis(secant, near, 1), np.take_along_axis(width, near, 1)
        bend = np.nan_to_num((other - secant) * width / (width + span))
        limit = np.abs(np.nan_to_num(secant))
        bends.append((np.clip(bend, -limit, limit) * width)[..., None])
    fine = np.floor(grid[:, :-1, None] + np.diff(grid)[..., None] * np.arange(_REFINE) / _REFINE)
    t = ratio(np.log1p(fine) - x[:, :-1, None], width[..., None])
    curve = y[:, :-1, None] + t * np.diff(y)[..., None]
    curve += t * (1 - t) * ((1 - t) * bends[0] - t * bends[1])
    return fine.reshape(len(grid), -1), np.exp(curve).reshape(len(grid), -1)


@dataclass(frozen=True)
class Posterior:
    """The posterior of f0 for each unit: a density at sorted whole nodes, linear between."""

    unseen: Array
    density: Array
    scale: Array

    @property
    def mass(self) -> Array:
        """Return the probability that each node stands for."""
        edges = np.pad(self.unseen, ((0, 0), (1, 1)), "edge")
        edges[:, 0] -= 1
        edges[:, -1] += 1
        return self.density * (edges[:, 2:] - edges[:, :-2]) / 2

    def moments(self) -> tuple[Array, Array]:
        """Return the mean and variance of f0."""
        mass = self.mass
        mean = (mass * self.unseen).sum(-1)
        return mean, (mass * (self.unseen - mean[:, None]) ** 2).sum(-1)

    def cumulative(self) -> Array:
        """Return P(f0 <= node)."""
        areas = np.diff(self.unseen) * (self.density[:, 1:] + self.density[:, :-1]) / 2
        return (
            np.cumsum(np.pad(areas, ((0, 0), (1, 0))), 1) + (self.density + self.density[:, :1]) / 2
        )

    def quantile(self, level: float) -> Array:
        """Return the least whole f0 with at least `level` of the posterior at or below it."""
        cumulative = self.cumulative()
        after = np.clip((cumulative < level).sum(-1, keepdims=True), 1, cumulative.shape[1] - 1)
        (f0, f1), (p0, p1) = (
            [np.take_along_axis(part, after - back, 1)[:, 0] for back in (1, 0)]
            for part in (self.unseen, cumulative)
        )
        share = np.clip(np.nan_to_num((level - p0) / (p1 - p0)), 0, 1)
        return np.ceil(f0 + (f1 - f0) * share - _WHOLE)

    def quantiles_of_sum(self, levels: Array) -> Array:
        """Return quantiles of the units' summed f0, by convolution on a lattice."""
        tail = min(levels.min(), 1 - levels.max()) * _TAIL_SHARE / len(self.unseen)
        start, stop = self.quantile(tail), self.quantile(1 - 100 * tail)
        step = max(1.0, np.ceil((stop - start).sum() / _LATTICE / 4))
        parts = []
        for unseen, cumulative, first in zip(self.unseen, self.cumulative(), start, strict=True):
            last = min(np.interp(1 - tail, cumulative, unseen), first + (stop - start).sum())
            edges = first + step * np.arange(int((last - first) / step) + 2) + (step - 1) / 2
            parts.append(np.diff(np.interp(edges, unseen, cumulative), prepend=0))
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=False)
            parts = [_convolve(a, b) for a, b in pairs] + parts[len(parts) // 2 * 2 :]
        return start.sum() + step * np.searchsorted(np.cumsum(parts[0]), levels)


def _convolve(first: Array, second: Array) -> Array:
    # Imported here, as scipy.signal would add a tenth to the time of importing the package.
    from scipy.signal import fftconvolve

    return np.maximum(fftconvolve(first, second)[: 8 * _LATTICE], 0)


def _prior(size: Array) -> Array:
    return np.where(size > 0, 1 / (size * (size + 1)), 0.0)


@dataclass(frozen=True)
class BayesMtb(Estimator):
    """Mtb by its posterior mean, for phi uniform between `low` and `high`."""

    low: float
    high: float
    form: str = "stirling"

    def solver(self, counts: Array) -> str:
        return "quadrature"

    def contradicted(self, counts: Array) -> Array:
        """Tell where c, which phi cannot be below, is all but surely above the range."""
        return (
            special.betainc(counts[..., 0] + 1, counts[..., 1] + 1, min(self.high, 1))
            < _CONTRADICTED
        )

    @ignore_float_errors
    def posterior(self, counts: Array) -> Posterior:
        """Return the posterior of each row of (units, 3) counts. An empty row has f0 = 0."""
        grid = _grid(counts, self.low, self.high)
        distinct = np.diff(grid, prepend=-1) > 0
        units = np.nonzero(distinct)[0]
        values = phi_in_range(counts[units], grid[distinct, None], self.low, self.high)[:, 0]
        unseen, probability = _refined(grid, values[np.cumsum(distinct).reshape(grid.shape) - 1])
        observed = counts.sum(-1, keepdims=True)
        density = np.where(observed > 0, probability * _prior(observed + unseen), unseen == 0)
        scale = Posterior(unseen, density, observed).mass.sum(-1, keepdims=True)
        return Posterior(unseen, density / scale, scale)

    @ignore_float_errors
    def probability(self, counts: Array, sizes: Array) -> Array:
        """Return the posterior probability of each size, for one stratum."""
        unseen = sizes - counts.sum()
        if not counts.any():
            return 1.0 * (unseen == 0)
        probability = np.concatenate(
            [
                phi_in_range(counts[None], np.maximum(unseen[None, piece], 0), self.low, self.high)[
                    0
                ]
                for piece in slices(len(sizes), len(_NODES), 2**18)
            ]
        )
        return (unseen >= 0) * probability * _prior(sizes) / self.posterior(counts[None]).scale[0]

    def _moments(self, counts: Array) -> Array:
        units, inverse = np.unique(counts.reshape(-1, 3), axis=0, return_inverse=True)
        parts = [self.posterior(units[piece]).moments() for piece in slices(len(units), 1, 32)]
        moments = np.where(self.contradicted(units), np.nan, np.concatenate(parts, axis=1))
        return moments[:, inverse.ravel()].reshape(2, *counts.shape[:-1])

    @ignore_float_errors
    def sizes(self, counts: Array) -> Array:
        return counts.sum(-1) + self._moments(counts)[0]

    @ignore_float_errors
    def fit(self, counts: Array) -> Fit:
        unseen, variance = self._moments(counts)
        theta = saturated_parameters(counts, unseen)
        size, p1, p, phi = np.moveaxis(theta, -1, 0)
        n1, rest, zero = size * p1, size * (1 - p1), np.zeros_like(size)
        # The other parameters move with N, and by their binomial noise at a given N.
        p_noise = np.sqrt(p * (1 - p) / rest)
        sources = [
            np.sqrt(variance) * np.stack([zero + 1, -p1 / size, -p / rest, phi / rest]),
            np.stack([zero, np.sqrt(p1 * (1 - p1) / size), zero, zero]),
            np.stack([zero, zero, p_noise, -phi / p * p_noise]),
            np.stack([zero, zero, zero, np.sqrt(phi * p * (1 - phi * p) / n1) / p]),
        ]
        blocks = np.einsum("sibk,sjbk->bkij", *[np.nan_to_num(sources, posinf=0, neginf=0)] * 2)
        status = saturated_status(theta, unseen)
        # Without overlap the posterior falls as 1/N³, and has no variance.
        status[(counts[..., 0] == 0) & counts.any(-1)] = UNDETERMINED
        param_index = index_by_parameter(counts.shape[1], 4)
        return Fit(
            pack(theta, param_index),
            pack(status, param_index),
            Covariance.of_blocks(blocks, param_index),
            counts,
            loglike_at_estimate(counts, theta, unseen, self.form),
            np.full(len(counts), counts[0].size),
            unseen=unseen,
        )

    @ignore_float_errors
    def draw(self, counts: Array) -> tuple[Array, bool]:
        """Return evenly spaced quantiles of each stratum, shuffled, to stand for its draws."""
        rng, levels = np.random.default_rng(0), (np.arange(_DRAWS) + 0.5) / _DRAWS
        draws = []
        for rows in slices(len(counts), 1, 32):
            posterior = self.posterior(counts[rows])
            for nodes, cumulative in zip(posterior.unseen, posterior.cumulative(), strict=True):
                draws.append(rng.permutation(np.ceil(np.interp(levels, cumulative, nodes))))
        return (counts.sum(-1, keepdims=True) + np.array(draws))[:, None], True

    @ignore_float_errors
    def quantiles(self, counts: Array, groups: list[Array], levels: Array) -> Array:
        """Return posterior quantiles of each group's size in one table, (groups, levels)."""
        parts = [self.posterior(counts[piece]) for piece in slices(len(counts), 1, 32)]
        unseen, density = (
            np.concatenate([getattr(p, name) for p in parts]) for name in ("unseen", "density")
        )
        rows = []
        for group in groups:
            posterior = Posterior(unseen[group], density[group], np.ones(1))
            if len(group) == 1:
                found = np.concatenate([posterior.quantile(level) for level in levels])
            else:
                found = posterior.quantiles_of_sum(levels)
            rows.append(counts[group].sum() + found)
        return np.array(rows)
