"""Covariances that cost O(strata): a block for each stratum plus a term of low rank."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from capturerecap.numerics.arrays import Array, cut_by_piece, sum_over
from capturerecap.numerics.blocks import indicator_of
from capturerecap.numerics.tolerances import SINGULAR

# A complex step has no rounding error, so it can be far below any count.
_COMPLEX_STEP = 1e-40


def _transpose(matrices: Array) -> Array:
    return np.swapaxes(matrices, -1, -2)


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def pack(values: Array, param_index: Array) -> Array:
    """Arrange (batch, strata, m, ...) values as (batch, parameters, ...).

    `param_index`, (strata, m), gives where each stratum's parameters stand in the vector:
    one place for every stratum if shared, and -1 if the stratum lacks that parameter.
    """
    packed = np.zeros((len(values), param_index.max() + 2, *values.shape[3:]), dtype=values.dtype)
    packed[:, param_index] = values
    return packed[:, :-1]


def unpack(params: Array, param_index: Array) -> Array:
    """Undo `pack` for a parameter vector; a parameter that a stratum lacks is zero."""
    return np.append(params, 0.0)[param_index]


def scatter(blocks: Array, param_index: Array) -> Array:
    """Add each stratum's m x m block into one dense matrix."""
    dense = np.zeros((param_index.max() + 2,) * 2)
    np.add.at(dense, (param_index[:, :, None], param_index[:, None, :]), blocks)
    return dense[:-1, :-1]


class SparseCovariance(NamedTuple):
    """``factor @ core @ factor.T`` for the parameters of one fit, with both matrices sparse."""

    factor: sparse.csr_array
    core: sparse.csr_array

    def variances(self, groups: list[Array] | None = None) -> Array:
        """Return the variance of each parameter, or of the sum of each group of them."""
        rows = self.factor
        if groups is not None:
            rows = indicator_of(groups, rows.shape[0]) @ rows
        return np.maximum(np.ravel((rows @ self.core).multiply(rows).sum(axis=1)), 0)

    def state(self) -> list[tuple[object, ...]]:
        """Return the matrices as plain values."""
        return [((each.data, each.indices, each.indptr), each.shape) for each in self]

    @classmethod
    def from_state(cls, state: list[tuple[object, ...]]) -> "SparseCovariance":
        """Undo `state`."""
        return cls(*(sparse.csr_array(*parts) for parts in state))


class Covariance(NamedTuple):
    """``blockdiag(blocks) + loadings @ core @ loadings.T`` for a batch of fits.

    If the parameters fall into independent pieces, `piece` numbers each one's, `core` has an
    axis for them after the batch's, and the second term is zero between pieces. A single fit
    may have a further term L L', with L its `cov_factor`, as from a survey's replicates,
    and another that is `added` by an allocation.
    """

    param_index: Array
    blocks: Array
    loadings: Array
    core: Array
    piece: Array | None = None
    cov_factor: Array | None = None
    added: SparseCovariance | None = None

    @classmethod
    def of_blocks(cls, blocks: Array, param_index: Array) -> "Covariance":
        """Make the covariance of strata that share nothing."""
        batch = len(blocks)
        none = np.zeros((batch, param_index.max() + 1, 0)), np.zeros((batch, 0, 0))
        return cls(param_index, _finite(blocks), *none)

    @classmethod
    def of_factor(cls, cov_factor: Array) -> "Covariance":
        """Make L L' from its factor L, for one fit without strata."""
        none = np.zeros((0, 1), dtype=int), np.zeros((1, 0, 1, 1))
        return cls(*none, cov_factor[None], np.eye(cov_factor.shape[1])[None])

    @classmethod
    def of_replicates(cls, cov_factor: Array, param_index: Array) -> "Covariance":
        """Make L L' from its factor L, for one fit with strata."""
        strata, width = param_index.shape
        none = (
            np.zeros((1, strata, width, width)),
            np.zeros((1, len(cov_factor), 0)),
            np.zeros((1, 0, 0)),
        )
        return cls(param_index, *none, cov_factor=cov_factor)

    def _low_rank(self, loadings: Array, piece: Array | None = None) -> Array:
        if piece is None:
            return ((loadings @ self.core) * loadings).sum(-1)
        return np.einsum("bpi,bpij,bpj->bp", loadings, self.core[:, piece], loadings)

    def scaled(self, factors: Array) -> "Covariance":
        """Multiply each parameter by a factor, (batch, parameters)."""
        own = np.pad(factors, ((0, 0), (0, 1)))[:, self.param_index]
        added = self.added
        if added is not None:
            added = added._replace(factor=sparse.csr_array(added.factor.multiply(factors.T)))
        return self._replace(
            added=added,
            blocks=self.blocks * own[..., None] * own[..., None, :],
            loadings=self.loadings * factors[..., None],
            cov_factor=None if self.cov_factor is None else self.cov_factor * factors[0, :, None],
        )

    def variances(self) -> Array:
        """Return the diagonal."""
        diagonal = np.diagonal(self.blocks, axis1=-2, axis2=-1)
        own = np.zeros(self.loadings.shape[:2])
        if self.param_index.size:
            own[:, : self.param_index.max() + 1] = pack(diagonal, self.param_index)
        own = own + (0 if self.cov_factor is None else np.square(self.cov_factor).sum(1))
        own = own + (0 if self.added is None else self.added.variances())
        return np.maximum(own + self._low_rank(self.loadings, self.piece), 0)

    def of_sizes(self, groups: list[Array]) -> Array:
        """Return the variance of each group's summed size; sizes are the first parameters."""
        own = sum_over(self.blocks[..., 0, 0], groups)
        if self.cov_factor is not None:
            own = own + np.square(sum_over(self.cov_factor.T, groups)).sum(0)
        if self.added is not None:
            own = own + self.added.variances(groups)
        if self.piece is None:
            loadings = _transpose(sum_over(_transpose(self.loadings), groups))
            return np.maximum(own + self._low_rank(loadings), 0)
        parts = cut_by_piece(groups, self.piece)
        loadings = _transpose(sum_over(_transpose(self.loadings), parts.members))
        return np.maximum(own + sum_over(self._low_rank(loadings, parts.piece), parts.groups), 0)

    def among(self, chosen: Array) -> Array:
        """Return the dense covariance of the chosen parameters, for the first fit."""
        position = np.full(self.loadings.shape[1] + 1, -1)
        position[chosen] = np.arange(len(chosen))
        loadings = self.loadings[0, chosen]
        if self.piece is None:
            dense = loadings @ self.core[0] @ loadings.T
        else:
            piece = self.piece[chosen]
            dense = np.einsum("pi,pij->pj", loadings, self.core[0, piece]) @ loadings.T
            dense *= piece[:, None] == piece
        own = (
            scatter(self.blocks[0], position[self.param_index])
            if self.param_index.size
            else dense[:0, :0]
        )
        dense[: len(own), : len(own)] += own
        if self.cov_factor is not None:
            dense += self.cov_factor[chosen] @ self.cov_factor[chosen].T
        if self.added is not None:
            rows = self.added.factor[chosen]
            dense += (rows @ self.added.core @ rows.T).toarray()
        return dense


def invert(information: Array, free: Array) -> tuple[Array, Array]:
    """Invert each matrix over its `free` parameters. Also returns which are singular."""
    diagonal = np.diagonal(information, axis1=-2, axis2=-1)
    usable = free & (diagonal > 0) & np.isfinite(diagonal)
    scale = np.where(usable, diagonal, np.inf) ** -0.5
    scales = scale[..., :, None] * scale[..., None, :]
    identity = np.eye(free.shape[-1]) * ~usable[..., None]
    values, vectors = np.linalg.eigh(_finite(information * scales) + identity)
    regular = values > SINGULAR
    inverse = (vectors / np.where(regular, values, np.inf)[..., None, :]) @ _transpose(vectors)
    return inverse * scales, ~regular.all(-1) | (free & ~usable).any(-1)


def from_information(
    information: Array,
    free: Array,
    param_index: Array,
    shared: list[int],
    shares: Array | None = None,
) -> tuple[Covariance, Array]:
    """Invert the information that the strata contribute, (batch, strata, m, m).

    `shared` lists the columns that are one parameter for all strata. With
    `shares`, the sizes in column 0 are those multiples of one total. Also returns
    which strata have singular information.
    """
    _, strata, width = free.shape
    columns = shared if shares is None else [0, *shared]
    local = free & ~np.isin(np.arange(width), columns)
    blocks, singular = invert(information, local)
    if not columns:
        return Covariance.of_blocks(blocks, param_index), singular
    tie = np.tile(np.eye(width)[:, columns], (strata, 1, 1))
    if shares is not None:
        tie[:, 0, 0] = shares
    loadings = tie - blocks @ information @ tie
    unadjusted = np.diagonal((_transpose(tie) @ information @ tie).sum(1), axis1=-2, axis2=-1)
    schur = (_transpose(tie) @ information @ loadings).sum(1)
    estimated = free[:, 0, columns]
    core, flat = invert(schur, estimated)
    left = np.diagonal(schur, axis1=-2, axis2=-1) / unadjusted
    flat |= (estimated & (left < SINGULAR)).any(-1)
    return Covariance(param_index, blocks, pack(loadings, param_index), core), singular | flat[
        :, None
    ]


def jacobian(function: Callable[[Array], Array], at: Array) -> Array:
    """Differentiate along the last axis of `at` by the complex step, exact to rounding."""
    steps = 1j * _COMPLEX_STEP * np.eye(at.shape[-1])
    return _finite(np.stack([function(at + step).imag for step in steps], -1) / _COMPLEX_STEP)


def _noise(gradient: Array, counts: Array, size: Array) -> Array:
    """Factor a gradient's multinomial covariance as L L', free of cancellation."""
    observed = counts.sum(-1)[..., None, None]
    weighted = (gradient * counts[..., None, :]).sum(-1, keepdims=True)
    within = (gradient - weighted / observed) * np.sqrt(counts)[..., None, :]
    missed = np.sqrt(np.maximum(1 / observed - 1 / size[..., None, None], 0))
    return _finite(np.concatenate([within, weighted * missed], axis=-1))


def delta_method(
    estimate: Callable[[Array], Array], counts: Array, size: Array, param_index: Array
) -> Covariance:
    """Return the covariance of `estimate(counts)` when each stratum is multinomial."""
    noise = _noise(jacobian(estimate, counts), counts, size)
    return Covariance.of_blocks(noise @ _transpose(noise), param_index)


def coupled_delta_method(
    estimate: Callable[[Array, Array], Array],
    terms: Callable[[Array], Array],
    solve: Callable[[Array], Array],
    counts: Array,
    size: Array,
    param_index: Array,
) -> Covariance:
    """Do the same for `estimate(counts, solve(sum of terms(counts) over strata))`."""
    sums = terms(counts).sum(-2, keepdims=True)
    common = solve(sums)
    own = _noise(jacobian(lambda x: estimate(x, common), counts), counts, size)
    pooled = _noise(jacobian(solve, sums) @ jacobian(terms, counts), counts, size)
    through = jacobian(lambda value: estimate(counts, value), common)
    spread = (pooled @ _transpose(pooled)).sum(1)
    identity = np.broadcast_to(np.eye(spread.shape[-1]), spread.shape)
    core = np.block([[spread, identity], [identity, 0 * identity]])
    loadings = np.concatenate([through, own @ _transpose(pooled)], axis=-1)
    return Covariance(
        param_index, _finite(own @ _transpose(own)), pack(loadings, param_index), core
    )
