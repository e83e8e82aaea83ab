"""Madigan and York's (1997) posterior of a decomposable graph and N, in closed form.

For a set S of lists, let y be the table's margin on S with f0 added to its empty cell, and d the
prior weight A = 2^t delta spread over that margin's cells. Then

    H(S) = sum of [log Gamma(y + d) - log Gamma(d)] + log Gamma(A) - log Gamma(N + A)

and the log posterior is the sum of H over the cliques, less that over the separators, plus
log N! - log f0! - log N. A set is written in bits, the first list highest.
"""

import functools
import itertools

import numpy as np
from scipy import special

from capturerecap.numerics.arrays import Array


@functools.cache
def decomposable_graphs(lists: int) -> tuple[Array, list[list[int]]]:
    """Return each graph's multiple of every H(S), and its cliques. The complete graph is last.

    A graph is decomposable if vertices whose neighbours are all joined can be removed in turn.
    """
    vertices = [1 << position for position in range(lists)]
    pairs, rows, cliques = list(itertools.combinations(vertices, 2)), [], []
    for present in itertools.product([False, True], repeat=len(pairs)):
        joined = {vertex: vertex for vertex in vertices}
        for a, b in itertools.compress(pairs, present):
            joined[a], joined[b] = joined[a] | b, joined[b] | a
        left, row, sets = 2**lists - 1, np.zeros(2**lists), list[int]()
        while left:
            around = (joined[v] & left for v in vertices if v & left)
            names = (v for v in vertices if v & left)
            simple = (
                (v, s)
                for v, s in zip(names, around, strict=True)
                if all(joined[u] & s == s for u in vertices if u & s)
            )
            vertex, clique = next(simple, (0, 0))
            if not vertex:
                break
            row[clique] += 1
            row[clique ^ vertex] -= 1
            left, sets = left ^ vertex, [*sets, clique]
        if not left:
            rows.append(row)
            cliques.append(
                [s for s in sets if not any(s != other and s & other == s for other in sets)]
            )
    return np.array(rows), cliques


def log_posterior(counts: Array, unseen: Array, delta: float, complete: bool) -> Array:
    """Return the log posterior, (graphs, sizes), up to a constant."""
    cells, observed = len(counts) + 1, counts.sum()
    multiples = decomposable_graphs(cells.bit_length() - 1)[0][: None if complete else -1]
    histories, whole, terms = (
        np.arange(cells - 1, 0, -1),
        cells * delta,
        np.zeros((cells, len(unseen))),
    )
    for subset in range(1, cells):
        margin, weight = np.bincount(histories & subset, counts), whole / 2 ** subset.bit_count()
        # As a beta function, the terms in f0 keep their digits at any size.
        rest = observed - margin[0] + whole - weight
        terms[subset] = special.betaln(unseen + margin[0] + weight, rest) - special.gammaln(rest)
        terms[subset] += (special.gammaln(margin[1:] + weight) - special.gammaln(weight)).sum()
        terms[subset] += special.gammaln(whole) - special.gammaln(weight)
    return multiples @ terms - special.betaln(unseen + 1, observed) - np.log(observed + unseen)
