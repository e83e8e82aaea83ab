"""The sections of a report, in words for a reader who is no statistician."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from capturerecap import graphics
from capturerecap.base.assumption import in_plain_words
from capturerecap.base.real_lists import caveat
from capturerecap.base.summary.text import level_text
from capturerecap.data.strata import TOTAL
from capturerecap.data.table import Table
from capturerecap.graphics.style import ACCENT, in_full, legend_above, row_height
from capturerecap.messages import counted
from capturerecap.notes import Kind, Note
from capturerecap.reporting.figures import figure
from capturerecap.reporting.findings import REAL_PHI, Findings
from capturerecap.reporting.markup import Html, bullets, element, interval, number, paragraph, table

# A table of strata is cut after this many. The code at the end of the page gives them all.
_MOST_ROWS = 200
# A forest plot whose greatest value is over this multiple of its least has a log scale.
_WIDE = 20
# The histories in the plot of overlaps.
_MOST_BARS = 15
# In one register, those seen this often or more are counted together.
_MOST_TIMES = 6
# The notes that every model gives of the same data.
_ABOUT_THE_DATA = {Kind.IN_NO_LIST, Kind.CONFLICTS, Kind.ALLOCATION, Kind.UNLINKED}


def _limits(row: pd.Series) -> str:
    return interval(row["lower"], row["upper"])


def _counts(findings: Findings) -> Table | None:
    """Return the table of lists, which a regression can also give. One register has none."""
    model = findings.lead.model
    if findings.table is not None or findings.is_one_register:
        return findings.table
    return model.history_table()


def answer(findings: Findings) -> str:
    """Say what was observed, what is estimated on which assumption, and how sure that is."""
    total, analysis = findings.population.iloc[-1], findings.lead.analysis
    level, name = level_text(findings.alpha), analysis.description[0]
    assumption = in_plain_words(analysis.description[1])
    source = "The register holds" if findings.is_one_register else "The lists hold"
    seen = f"{source} {number(total['observed'])} different individuals."
    if np.isfinite(analysis.df):
        seen = f"The sample stands for {number(total['observed'])} individuals who were seen."
    wider = None if findings.empirical is None else findings.empirical.iloc[-1]
    if not np.isfinite(total[["estimate", "upper"]].to_numpy(float)).all():
        least = total if wider is None else wider
        return (
            f"{seen} The data cannot tell how many were missed, and show only that there are at "
            f"least {number(least['lower'])} in all. The model ({name}) {assumption}, and even so "
            f"its {level} interval is {_limits(total)}."
        )
    allowance = (
        f"That assumption may fail, and there is no evidence from {analysis.evidence.untested} of "
        "how far out the estimate would then be."
    )
    if wider is not None:
        allowance = (
            "Such assumptions often fail on real lists, and allowing for that, the total could be "
            f"{_limits(wider)} (the {level} empirical interval)."
        )
    return (
        f"{seen} The total, with those who were missed, is estimated at "
        f"{number(total['estimate'])} ({level} interval {_limits(total)}) by a model that "
        f"{assumption}. {allowance}"
    )


def _of_strata(caption: str, header: list[str], rows: list[list[str]]) -> Html:
    """Return a table whose last row is the total, cut if it is very long."""
    if len(rows) > _MOST_ROWS + 1:
        caption += f" (the first {_MOST_ROWS} of {len(rows) - 1:,} strata)"
        rows = [*rows[:_MOST_ROWS], rows[-1]]
    return table(caption, header, rows)


def the_answer(findings: Findings) -> Iterator[Html]:
    """Yield the answer, with any warning that bears on it."""
    yield paragraph(answer(findings), "answer")
    name = findings.lead.analysis.description[0]
    if findings.named == findings.label:
        why = "It was chosen by the author of this report."
    elif findings.named is not None:
        yield paragraph(
            f"The model that was asked for, {findings.named}, could not be fitted: "
            f"{findings.skipped[findings.named]}.",
            "warning",
        )
        why = "It stands in for that one."
    elif findings.lead.analysis.evidence.untested:
        why = "Of the models for such data, it assumes least."
    else:
        why = "Of the models that suit these data, it is among the best in tests on real lists."
    yield paragraph(f"The model is {name}, shown below as “{findings.label}”. {why}", "note")
    of_empirical = caveat(
        findings.population.tail(1), findings.lead.analysis.evidence, findings.systematic_sd
    )
    for note in filter(None, [*findings.fitted.warnings[findings.label], of_empirical]):
        yield paragraph(f"Warning: {note}", "warning")


def _lists(counts: Table) -> Iterator[Html]:
    cells, flags = counts.counts.sum(0), counts.indicators
    alone = cells @ (flags * (flags.sum(1, keepdims=True) == 1))
    rows = zip(counts.lists, map(number, cells @ flags), map(number, alone), strict=True)
    yield table("The lists", ["List", "Individuals", "On no other list"], rows)
    several = number(cells.sum() - alone.sum())
    yield figure(
        lambda ax: graphics.plot_overlaps(counts, most=_MOST_BARS, ax=ax),
        2.8 + row_height([f"{name} (000,000)" for name in counts.lists], 0.24) * len(counts.lists),
        f"Bars for the combinations of lists. {number(alone.sum())} individuals are on one list "
        f"only, and {several} are on more than one.",
        f"How the lists overlap. The estimate rests on the {several} who are on more than one: "
        "the fewer they are, the more were missed.",
    )


def _register(findings: Findings) -> Iterator[Html]:
    model: Any = findings.lead.model
    if hasattr(model, "individuals"):
        times, weights = model.individuals.times, model.individuals.weights
    else:
        times, weights = model.appearances, model.table.counts.sum(0)
    counts = np.bincount(np.minimum(times, _MOST_TIMES).astype(int), weights, _MOST_TIMES + 1)[1:]
    labels = [*map(str, range(1, _MOST_TIMES)), f"{_MOST_TIMES} or more"]

    def draw(ax: Any) -> None:
        ax.bar_label(ax.bar(labels, counts), map(number, counts), padding=2)
        ax.set(xlabel="Times seen", ylabel="Individuals")
        ax.margins(y=0.12)
        in_full(ax.yaxis)

    listed = "; ".join(f"{x}: {number(y)}" for x, y in zip(labels, counts, strict=True))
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
        yield from _lists(counts)
    done = [note.without_quotes() for note in remarks]
    if counts is not None and len(counts.strata) > 1:
        parts = counts.parts
        columns = {"Observed": parts.labelled.sum(1)}
        if parts.labels:
            columns["Allocated"] = counts.counts.sum(1) - columns["Observed"]
            done.append(
                f"{counted(parts.unlabelled.sum(), 'individual')} lacked a label, and were shared "
                "among the strata that they could belong to."
            )
        values = np.column_stack(list(columns.values()))
        pairs = zip([*counts.strata, TOTAL], [*values, values.sum(0)], strict=True)
        rows = [[label, *map(number, own)] for label, own in pairs]
        yield _of_strata(f"The strata ({', '.join(counts.factors)})", ["Stratum", *columns], rows)
    done += [str(note) for note in analysis.model.remarks if str(note) not in done]
    dropped, unlisted = analysis.left_out
    if dropped:
        done.append(f"Left out {counted(dropped, 'row')} with a missing value.")
    if unlisted and not any(note.kind is Kind.IN_NO_LIST for note in remarks):
        done.append(f"Left out {counted(unlisted, 'row')} in no list.")
    done += [f"{name}: {fact}." for name, fact in analysis.data_facts().items()]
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
    if findings.empirical is not None:
        wider = findings.empirical[frame.columns].tail(1).set_axis(["The same, empirical"])
        frame = pd.concat([frame.head(1), wider, frame.iloc[1:]])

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
    """Yield the forest plot, each model, and the estimates by stratum."""
    yield paragraph(
        "Nobody can count those who were missed, so every estimate rests on an assumption about "
        "them. These models assume different things, and the spread between them is uncertainty "
        "that no one interval shows. A lower AIC means a better fit to those who were seen, which "
        "does not prove a better estimate."
    )
    yield _forest(findings)
    said: set[Kind] = set()
    for label, row in findings.totals.iterrows():
        name = str(label)
        warned = findings.fitted.warnings[name]
        # A note about the data comes with every model, and is given once.
        notes = [
            note
            for note in findings.fitted.fits[name].structured_notes
            if note not in warned and note.kind not in said
        ]
        said |= {note.kind for note in notes} & _ABOUT_THE_DATA
        yield element(
            "div",
            element("h3", name),
            paragraph(f"Estimate {number(row['estimate'])}, interval {_limits(row)}."),
            paragraph(findings.fitted.fits[name].analysis.description[1]),
            paragraph(" ".join([_fit_in_words(findings, name), *map(str, notes)]), "note"),
            *(paragraph(f"Warning: {note}", "warning") for note in warned),
            class_="model",
        )
    if findings.skipped:
        yield element("h3", "Models that were not fitted")
        yield bullets(f"{name}, as {why}." for name, why in findings.skipped.items())
    own, wider = findings.population, findings.empirical
    if len(own) > 1:
        header = ["Stratum", "Estimate", "Interval"]
        rows = [[str(x), number(row["estimate"]), _limits(row)] for x, row in own.iterrows()]
        if wider is not None:
            header.append("Empirical interval")
            rows = [[*row, _limits(y)] for row, (_, y) in zip(rows, wider.iterrows(), strict=True)]
        yield _of_strata(f"Estimates by stratum, from {findings.label}", header, rows)


def the_sensitivity(findings: Findings) -> Iterator[Html]:
    """Yield the total at each dependence between two lists."""
    curve, (low, middle, high) = findings.sensitivity, REAL_PHI
    if isinstance(curve, str):
        yield paragraph(f"There is no curve for these data. {curve}")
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
    rows = [[f"{phi:g}", number(row["estimate"]), _limits(row)] for phi, row in totals.iterrows()]
    yield table("The total at some values of phi", ["Phi", "Estimate", "Interval"], rows)


def the_backtest(findings: Findings) -> Iterator[Html]:
    """Yield how the models did on each list, as a population of known size."""
    check = findings.backtest
    if isinstance(check, str):
        yield paragraph(f"There is no back-test for these data. {check}")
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
    notes = [
        str(note)
        for note in check.structured_notes
        if note.kind in (Kind.UNDETERMINED, Kind.DROPPED)
    ]
    if findings.table_to_backtest is not findings.table:
        notes.append("The strata were added together, since some individuals lack a label.")
    yield paragraph(" ".join(notes), "note")
