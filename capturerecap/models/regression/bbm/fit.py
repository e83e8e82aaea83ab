"""The fit of BBM's regression, with what its limits need once the individuals are gone."""

from dataclasses import dataclass, field

from capturerecap.models.regression.bbm.identification import Identification
from capturerecap.models.regression.bbm.profile import ProfilePoint
from capturerecap.models.regression.fit import RegressionFit
from capturerecap.models.regression.horvitz_thompson import Sums
from capturerecap.models.regression.maximum import RegressionMaximum
from capturerecap.storage import State


@dataclass
class BBMRegressionFit(RegressionFit, kind="BBMRegressionFit"):
    """A regression's fit, and what identifies it."""

    identification: Identification = field(kw_only=True)
    #: The profile for 95% limits, if they come from one, and the total at each of its points.
    profile: list[ProfilePoint] = field(default_factory=list)
    profile_totals: list[Sums] = field(default_factory=list)
    #: If the data do not bound N and alpha is positive, the fit at alpha = 0, where N is least.
    independent: RegressionFit | None = None

    def _state(self) -> State:
        return super()._state() | {
            "identification": tuple(self.identification),
            "profile": [(root, tuple(maximum)) for root, maximum in self.profile],
            "profile_totals": list(map(tuple, self.profile_totals)),
            "independent": self.independent,
        }

    @classmethod
    def _from_state(cls, state: State) -> "BBMRegressionFit":
        return cls(
            **vars(RegressionFit._from_state(state)),
            identification=Identification(*state["identification"]),
            profile=[ProfilePoint(root, RegressionMaximum(*own)) for root, own in state["profile"]],
            profile_totals=[Sums(*total) for total in state["profile_totals"]],
            independent=state["independent"],
        )
