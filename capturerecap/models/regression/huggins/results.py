"""The results of Huggins' model."""

from typing import TYPE_CHECKING

from capturerecap.models.regression.histories.results import HistoryResults

if TYPE_CHECKING:
    from capturerecap.models.regression.huggins.model import Huggins


class HugginsResults(HistoryResults, kind="HugginsResults"):
    """The results of `Huggins`. See also `PopulationResults`.

    N is the Horvitz-Thompson sum of one over each individual's probability of being
    seen. Its variance has a part from who happened to be seen and a part from the
    coefficients, by the observed information.
    """

    model: "Huggins"
