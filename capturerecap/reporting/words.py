"""What a fit's notes mean, for a reader who writes no code. The analyst gets their own text."""

from capturerecap.base.results import PopulationResults
from capturerecap.notes import Kind, Note
from capturerecap.reporting.sparse import is_bounded

#: The notes that are of the data, whatever the model.
ABOUT_THE_DATA = {
    Kind.READING,
    Kind.DROPPED,
    Kind.IN_NO_LIST,
    Kind.CONFLICTS,
    Kind.ALLOCATION,
    Kind.UNLINKED,
}
_WARNINGS = {
    Kind.REJECTED: "This model does not fit these lists, so do not rely on its estimate.",
    Kind.CONDITIONS: "These data are outside the conditions under which this model is reliable.",
    Kind.BIAS: "On data like these, this model's estimate tends to be too high or too low.",
    Kind.UNDETERMINED: "The data barely determine part of this model.",
    Kind.CONVENTION: "This estimate rests partly on a convention or a prior, and not on the data.",
    Kind.CONVERGENCE: "The computation did not settle, so this estimate may be wrong.",
    Kind.BOUNDARY: "This fit is at the edge of what the model allows.",
    Kind.INTERVAL: "This model's interval may be too short.",
}
_OTHER = "This fit gave a warning, which is in the notes for the analyst."


def warnings_in_words(fit: PopulationResults, warned: list[Note]) -> list[str]:
    """Return a sentence for each kind of warning that a model gave."""
    sentences = []
    for kind in dict.fromkeys(note.kind for note in warned):
        if kind is Kind.UNBOUNDED and is_bounded(fit):
            sentences.append(_WARNINGS[Kind.UNDETERMINED])
        elif kind is Kind.UNBOUNDED:
            sentences.append("Under this model the data set no upper limit on the total.")
        elif kind not in ABOUT_THE_DATA:
            sentences.append(_WARNINGS.get(kind, _OTHER))
    return list(dict.fromkeys(sentences))
