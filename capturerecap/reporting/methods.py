"""The part of a report that is for the analyst: the methods, the notes in full, and the code."""

import platform
from collections.abc import Iterator, Sequence
from importlib import metadata

from capturerecap.base.methods_text import methods_text, references_of
from capturerecap.base.real_lists import describe_empirical
from capturerecap.messages import counted
from capturerecap.notes import Kind, Note
from capturerecap.reporting.findings import Findings
from capturerecap.reporting.markup import Html, bullets, element, paragraph

_LIBRARIES = ("numpy", "scipy", "pandas", "statsmodels")
_BACKTESTS = (
    "Binette and Steorts, On the Reliability of Multiple Systems Estimation for the Quantification "
    "of Modern Slavery."
)


def _methods(findings: Findings) -> Iterator[Html]:
    request, analysis = findings.request, findings.lead.analysis
    fits = findings.fitted.fits.values()
    sentences = [methods_text(findings.lead, request.alpha, request.written)]
    if findings.is_selected:
        sentences.append("Its terms were chosen from the data, and its intervals ignore that.")
    if findings.empirical() is not None:
        how = describe_empirical(analysis.evidence, request.systematic_sd)
        sentences.append(
            f"The wider ranges are empirical intervals, {how}, where f0 is the number missed."
        )
    seeds = sorted({fit.analysis.settings.options.get("rng", 0) for fit in fits}, key=str)
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES)
    sentences.append(
        f"The report has {counted(len(fits), 'model')}, and was made on Python "
        f"{platform.python_version()} with {versions}. Any random draws used the seed "
        f"{', '.join(map(str, seeds))}."
    )
    yield paragraph(" ".join(sentences))
    cited = [own for fit in (findings.lead, *fits) for own in references_of(type(fit.model))]
    if not analysis.evidence.untested:
        cited.append(_BACKTESTS)
    yield element("h3", "References")
    yield bullets(dict.fromkeys(cited))


def _notes(findings: Findings, remarks: Sequence[Note]) -> Iterator[str]:
    """Yield each note once, after the names of the models that have it."""
    owners: dict[Note, list[str]] = {note: ["The data"] for note in remarks}
    for label, fit in findings.fitted.fits.items():
        for note in dict.fromkeys([*findings.fitted.warnings[label], *fit.structured_notes]):
            if note not in remarks:
                owners.setdefault(note, []).append(findings.name_of(label))
    checked = (
        None if findings.table is None or len(findings.table.lists) == 2 else findings.backtest
    )
    for note in () if checked is None or isinstance(checked, str) else checked.structured_notes:
        if note.kind in (Kind.UNDETERMINED, Kind.DROPPED):
            owners[note] = ["The test on these lists"]
    for note in findings.rates.notes if findings.rates else ():
        owners[note] = ["The rates"]
    for note, names in owners.items():
        yield f"{'; '.join(names)}: {note.without_quotes()}"
    for name, why in findings.skipped.items():
        yield f"Not fitted: {name}, as {why}."
    if findings.table is not None and len(findings.table.lists) == 2:
        checked = findings.sensitivity
    if isinstance(checked, str):
        yield f"There is no check of the assumption. {checked}"
    if findings.rates and findings.rates.no_trend:
        yield f"There is no trend. {findings.rates.no_trend}"


def for_the_analyst(findings: Findings, remarks: Sequence[Note], code: str) -> Iterator[Html]:
    """Yield the methods, the references, the notes with their remedies, and the code."""
    yield element("h3", "Methods")
    yield from _methods(findings)
    yield element("h3", "Notes and remedies")
    if findings.request.min_count is not None:
        yield paragraph(
            "These may give small counts, and are withheld. Each fit's summary has them."
        )
    else:
        notes = list(_notes(findings, remarks))
        yield bullets(notes) if notes else paragraph("There are none.")
    yield element("h3", "Python code that reproduces the numbers")
    yield element("pre", element("code", code))
