"""What a BBM assumes, and how that lays out its parameters."""

from dataclasses import dataclass

import numpy as np

from capturerecap.numerics.arrays import Array


@dataclass(frozen=True)
class Structure:
    """What a BBM assumes.

    `independent` marks Model I's reference strata and is None for Model II.
    `shares` are the strata's known shares of the total, if any.
    """

    independent: Array | None
    direction: str = "positive"
    shares: Array | None = None
    form: str = "stirling"

    @property
    def signs(self) -> tuple[float, ...]:
        """Return the signs to search for a shared alpha; 0 where there is none."""
        if self.independent is not None:
            return (0.0,)
        return {"positive": (1.0,), "negative": (-1.0,), "either": (1.0, -1.0)}[self.direction]


def parameter_index(strata: int, independent: Array | None, group: Array | None = None) -> Array:
    """Place each stratum's (N, p1, p2, alpha) in the order N[s], p1, p2[s], alpha.

    With `group`, each group of strata has its own p1, and its own common alpha.
    """
    group = np.zeros(strata, dtype=int) if group is None else group
    index, first_p2 = np.arange(strata), strata + group.max() + 1
    alpha = group if independent is None else np.cumsum(~independent) - 1
    alpha = np.where(False if independent is None else independent, -1, first_p2 + strata + alpha)
    return np.stack([index, strata + group, first_p2 + index, alpha], axis=1)


def parameter_count(strata: int, structure: Structure) -> int:
    """Count the free parameters."""
    reported = int(parameter_index(strata, structure.independent).max()) + 1
    return reported if structure.shares is None else reported - strata + 1
