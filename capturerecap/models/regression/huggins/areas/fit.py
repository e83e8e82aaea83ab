"""The fit of a model with areas, with what it needs once the individuals are gone."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from capturerecap.models.regression.fit import RegressionFit
from capturerecap.models.regression.huggins.areas.likelihood import mixed_information
from capturerecap.models.regression.huggins.areas.maximum import AreaMaximum, split
from capturerecap.models.regression.huggins.areas.posterior import AreaPosterior
from capturerecap.numerics.arrays import Array
from capturerecap.storage import State


class AreaEffects(NamedTuple):
    """The effects of each area, and last those of an area that the data do not have."""

    #: The conditional modes, (areas + 1, lists), and their covariance at given parameters.
    modes: Array
    covariance: Array
    #: How the modes move along each column of the parameters' `cov_factor`, which comes last.
    slopes: Array

    @classmethod
    def of(cls, posterior: AreaPosterior) -> "AreaEffects":
        """Gather them from a posterior."""
        modes = posterior.modes
        covariance = modes.covariance
        of_beta, of_root = split(posterior.maximum.cov_factor, posterior.sample.lists)
        # The modes solve u = Σ s(u, β), where s is the score.
        half = np.einsum("ijr,kj->ikr", of_root, modes.root)
        of_covariance = np.einsum("ikr,ak->air", half + np.swapaxes(half, 0, 1), modes.score)
        slopes = of_covariance - covariance @ (
            modes.information @ of_covariance + mixed_information(posterior.sample, modes) @ of_beta
        )
        return cls(
            np.pad(modes.effects, ((0, 1), (0, 0))),
            np.concatenate([covariance, [modes.root @ modes.root.T]]),
            np.pad(slopes, ((0, 1), (0, 0), (0, 0))),
        )


@dataclass
class AreaFit(RegressionFit, kind="AreaFit"):
    """A regression's fit, whose parameters end with the covariance of the areas' effects."""

    #: The same maximum, in the coordinates of the search.
    searched: AreaMaximum = field(kw_only=True)
    effects: AreaEffects = field(kw_only=True)
    #: The draws of the number missed in all.
    total_missed: Array = field(kw_only=True)
    #: The greatest log likelihood of the same regression without the areas' effects.
    loglike_if_alike: float = field(kw_only=True)

    def _state(self) -> State:
        return super()._state() | {
            "searched": tuple(self.searched),
            "effects": tuple(self.effects),
            "total_missed": self.total_missed,
            "loglike_if_alike": self.loglike_if_alike,
        }

    @classmethod
    def _from_state(cls, state: State) -> "AreaFit":
        return cls(
            **vars(RegressionFit._from_state(state)),
            searched=AreaMaximum(*state["searched"]),
            effects=AreaEffects(*state["effects"]),
            total_missed=state["total_missed"],
            loglike_if_alike=state["loglike_if_alike"],
        )
