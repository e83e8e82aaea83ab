"""The data, the models and the checks, in words for a reader who is no statistician."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from capturerecap import graphics
from capturerecap.base.assumption import in_plain_words
from capturerecap.base.methods_text import what_was_done
from capturerecap.base.summary.text import level_text
from capturerecap.data.strata import TOTAL
from capturerecap.data.table import Table
from capturerecap.graphics.style import ACCENT, in_full, legend_above, row_height
from capturerecap.messages import counted
from capturerecap.notes import Kind, Note
from capturerecap.reporting.figures import figure
from capturerecap.reporting.findings import REAL_PHI, Findings
from capturerecap.reporting.markup import (
    Html,
    bullets,
    element,
    limits_of,
    number,
    paragraph,
    table,
)
from capturerecap.reporting.request import Request
from capturerecap.reporting.sparse import has_note
from capturerecap.reporting.words import warnings_in_words

# A forest plot whose greatest value is over this multiple of its least has a log scale.
_WIDE = 20
# The histories in the plot of overlaps.
_MOST_BARS = 15
# In one register, those seen this often or more are counted together.
_MOST_TIMES = 6
_ADDED_TOGETHER = "The strata were added together for this check."


def _counts(findings: Findings) -> Table | None:
    """Return the table of lists, which a regression can also give. One register has none."""
    model = findings.lead.model
    if findings.table is not None or findings.is_one_register:
        return findings.table
    return model.history_table()


def _lists(counts: Table, request: Request) -> Iterator[Html]:
    cells, flags = counts.counts.sum(0), counts.indicators
    alone = cells @ (flags * (flags.sum(1, keepdims=True) == 1))
    written = request.written
    rows = zip(counts.lists, map(written, cells @ flags), map(written, alone), strict=True)
    yield table("The lists", ["List", "Individuals", "On no other list"], rows)
    several = written(cells.sum() - alone.sum())
    # The plot gives each list's count, and the sum of the combinations that have no bar.
    ranked = np.sort(cells)[::-1]
    bars = min(_MOST_BARS, int((ranked >= (request.min_count or 1)).sum()))
    while bars and request.is_withheld(ranked[bars:].sum()):
        bars -= 1
    if not bars or any(map(request.is_withheld, cells @ flags)):
        return
    yield figure(
        lambda ax: graphics.plot_overlaps(counts, most=bars, ax=ax),
        2.8 + row_height([f"{name} (000,000)" for name in counts.lists], 0.24) * len(counts.lists),
        f"Bars for the combinations of lists. {written(alone.sum())} individuals are on one list "
        f"only, and {several} are on more than one.",
        f"How the lists overlap. The estimate rests on the {several} who are on more than one: "
        "the fewer they are, the more were missed.",
    )


def _register(findings: Findings) -> Iterator[Html]:
    model: Any = findings.lead.model
    if hasattr(model, "regression_data"):
        weights = np.array(model.regression_data.frequencies)
        times = np.arange(1, len(weights) + 1)
    else:
        times, weights = model.appearances, model.table.counts.sum(0)
    counts = np.bincount(np.minimum(times, _MOST_TIMES).astype(int), weights, _MOST_TIMES + 1)[1:]
    labels = [*map(str, range(1, _MOST_TIMES)), f"{_MOST_TIMES} or more"]
    is_withheld = list(map(findings.request.is_withheld, counts))
    texts = list(map(findings.request.written, counts))

    def draw(ax: Any) -> None:
        bars = ax.bar(labels, np.where(is_withheld, 0, counts))
        ax.bar_label(bars, np.where(is_withheld, "few", texts), padding=2)
        ax.set(xlabel="Times seen", ylabel="Individuals")
        ax.margins(y=0.12)
        in_full(ax.yaxis)

    listed = "; ".join(f"{x}: {y}" for x, y in zip(labels, texts, strict=True))
    caption = (
        "How often each individual was seen. The more were seen only once, the more were missed."
    )
    yield figure(draw, 2.8, f"Individuals by the times seen. {listed}.", caption)


def the_data(findings: Findings, remarks: Sequence[Note]) -> Iterator[Html]:
    """Yield the data as they were understood. `remarks` are the warnings from reading them."""
    counts, analysis = _counts(findings), findings.lead.analysis
    if findings.is_one_register:
        yield from _register(findings)
    elif counts is not None:
        yield from _lists(counts, findings.request)
    of_fit = [note for note in findings.lead.structured_notes if note.kind is Kind.UNLINKED]
    notes = dict.fromkeys([*remarks, *analysis.model.remarks, *of_fit])
    # The rows in no list are counted below.
    done = [note.finding_without_quotes() for note in notes if note.kind is not Kind.IN_NO_LIST]
    if done and findings.request.min_count is not None:
        done = ["There were remarks on the data, which are withheld since they may give counts."]
    done += what_was_done(analysis, findings.request.written)
    yield element("h3", "What was left out, allocated or guessed")
    yield bullets(done) if done else paragraph("Nothing was left out, allocated or guessed.")


def _fit_in_words(findings: Findings, label: str) -> str:
    fit, totals = findings.fitted.fits[label], findings.totals
    aic, kinds = totals.loc[label, "aic"], totals.loc[totals["aic"].notna(), "likelihood"]
    if np.isnan(aic) or kinds[label] != kinds.mode().iloc[0]:
        return "This model has no measure of fit that compares with the others'."
    deviance = getattr(fit, "deviance", np.nan)
    if fit.df_resid <= 0:
        return f"Fit: AIC {aic:,.1f}. It leaves no degrees of freedom with which to test it."
    if np.isnan(deviance):
        return f"Fit: AIC {aic:,.1f}."
    df = counted(fit.df_resid, "degree")
    return f"Fit: AIC {aic:,.1f}; deviance {deviance:,.1f} on {df} of freedom."


def _forest(findings: Findings) -> Html:
    frame = findings.totals[["observed", "estimate", "lower", "upper"]]
    frame = frame.rename(index=findings.name_of)

    def draw(ax: Any) -> None:
        graphics.plot_forest(frame, ax=ax)
        least, right = frame["observed"].min(), ax.get_xlim()[1]
        if right > _WIDE * least > 0:
            ax.set(xscale="log", xlim=(0.8 * least, right), xlabel="Population size (log scale)")
            ax.xaxis.set_major_formatter(lambda value, _: number(value))
            ax.minorticks_off()

    sizes = frame["estimate"]
    return figure(
        draw,
        1.2 + row_height(frame.index, 0.3) * len(frame),
        f"The models' estimates, from {number(sizes.min())} to {number(sizes.max())}. The list "
        "below has each with its interval.",
        f"Each model's estimate and {level_text(findings.alpha)} interval, with the answer first. "
        "An arrow means that there is no upper limit.",
    )


def the_models(findings: Findings) -> Iterator[Html]:
    """Yield the forest plot, and each model."""
    yield paragraph(
        "Nobody can count those who were missed, so every estimate rests on an assumption about "
        "them. These models assume different things, and the spread between them is uncertainty "
        "that no one interval shows. A lower AIC means a better fit to those who were seen, which "
        "does not prove a better estimate."
    )
    yield _forest(findings)
    for label, row in findings.totals.iterrows():
        fit = findings.fitted.fits[str(label)]
        size = "At least" if has_note(fit, Kind.LOWER_BOUND) else "Estimate"
        size = f"{size} {number(row['estimate'])}"
        if np.isinf(row["estimate"]):
            size = "No finite estimate"
        warned = warnings_in_words(fit, findings.fitted.warnings[str(label)])
        yield element(
            "div",
            element("h3", findings.name_of(str(label))),
            paragraph(f"{size}, interval {limits_of(row)}."),
            paragraph(f"It {in_plain_words(fit.analysis.description[1])}."),
            paragraph(_fit_in_words(findings, str(label)), "note"),
            *(paragraph(sentence, "warning") for sentence in warned),
            class_="model",
        )


def the_sensitivity(findings: Findings) -> Iterator[Html]:
    """Yield the total at each dependence between two lists."""
    curve, (low, middle, high) = findings.sensitivity, REAL_PHI
    if isinstance(curve, str):
        yield paragraph("There is no curve for these data. The notes for the analyst say why.")
        return
    yield paragraph(
        "Two lists cannot show whether being on the first makes someone more likely to be on the "
        "second. Phi is how many times as likely, so 1 means that the lists are independent. In "
        f"real lists of known size, phi was typically {middle}, and between {low} and {high} eight "
        "times in ten."
    )

    def draw(ax: Any) -> None:
        graphics.plot_sensitivity(curve, ax=ax)
        ax.axvspan(low, high, color=ACCENT, alpha=0.07, linewidth=0, label="usual in real lists")
        ax.set(xscale="log", xlabel="Assumed phi")
        ax.set_xticks([0.25, 0.5, 1, 2, 4], ["0.25", "0.5", "1", "2", "4"])
        ax.minorticks_off()
        legend_above(ax)

    totals = curve.xs(TOTAL, level="stratum").loc[sorted([1.0, *REAL_PHI])]
    ends = " to ".join(map(number, totals["estimate"].iloc[[0, -1]]))
    yield figure(
        draw,
        3.6,
        f"The estimated total goes from {ends} as phi rises from {low} to {high}.",
        "The total at each value of phi. The data do not say which point of the curve is right.",
    )
    rows = [[f"{phi:g}", number(row["estimate"]), limits_of(row)] for phi, row in totals.iterrows()]
    yield table("The total at some values of phi", ["Phi", "Estimate", "Interval"], rows)
    if findings.is_for_sparse_strata:
        yield paragraph(_ADDED_TOGETHER, "note")


def the_backtest(findings: Findings) -> Iterator[Html]:
    """Yield how the models did on each list, as a population of known size."""
    check = findings.backtest
    if isinstance(check, str):
        yield paragraph("There is no such test for these data. The notes for the analyst say why.")
        return
    record = check.by_model()
    unbounded = int(record["unbounded"].sum())
    trials = counted(len(check) - unbounded, "trial")
    if unbounded:
        trials += f", leaving aside {unbounded:,} in which they had no upper limit"
    yield paragraph(
        "The individuals on one list are a population whose size is known. So each list in turn "
        "was estimated from the others, and the answer compared with the truth. The intervals "
        f"held it in {record['covered'].sum()} of {trials}. This says nothing "
        "of anyone whom no list can reach."
    )
    yield figure(
        lambda ax: graphics.plot_backtest(check, ax=ax),
        min(1.4 + row_height(record.index, 0.3) * len(record) + 0.05 * len(check), 9),
        "Each trial's estimate over the truth, by model. The table below sums them up.",
        "Each trial's estimate divided by the truth, with its interval. The line at 1 is the "
        "truth.",
    )
    rows = [
        [
            str(name),
            f"{row['covered']:.0f} of {row['cases']:.0f}",
            f"{row['unbounded']:.0f}",
            "unlimited"
            if np.isinf(row["estimate_over_truth"])
            else f"{row['estimate_over_truth']:.2f}",
        ]
        for name, row in record.iterrows()
    ]
    header = ["Model", "Held the truth", "No upper limit", "Typical estimate over truth"]
    yield table("The models, with the closest first", header, rows)
    if findings.table_for_checks is not findings.table:
        yield paragraph(_ADDED_TOGETHER, "note")
