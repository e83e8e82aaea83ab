"""Sparse matrices that are block diagonal, once their rows and columns are reordered."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from capturerecap.numerics.arrays import Array


def blocks_of(matrix: sparse.csr_array) -> Array:
    """Number the block that each row of a symmetric matrix is in."""
    return csgraph.connected_components(matrix, directed=False)[1]


def inverse_by_blocks(matrix: sparse.csr_array) -> sparse.csr_array:
    """Invert a symmetric matrix. Its blocks of each size are inverted as one batch."""
    block, entries = blocks_of(matrix), matrix.tocoo()
    sizes, order = np.bincount(block), np.argsort(block, kind="stable")
    place = np.empty(len(block), dtype=int)
    place[order] = np.arange(len(block)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    values, rows, columns = [], [], []
    for size in np.unique(sizes):
        members = order[sizes[block[order]] == size].reshape(-1, size)
        own = sizes[block[entries.row]] == size
        row, column = entries.row[own], entries.col[own]
        dense = np.zeros((len(members), size, size))
        which = np.searchsorted(block[members[:, 0]], block[row])
        dense[which, place[row], place[column]] = entries.data[own]
        values.append(np.linalg.inv(dense).ravel())
        rows.append(np.repeat(members, size, axis=1).ravel())
        columns.append(np.tile(members, size).ravel())
    positions = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(values), positions), matrix.shape)


def indicator_of(groups: list[Array], width: int) -> sparse.csr_array:
    """Return the matrix, (groups, width), that sums over each group of positions."""
    ends = np.cumsum([0, *map(len, groups)])
    return sparse.csr_array((np.ones(ends[-1]), np.concatenate(groups), ends), (len(groups), width))
