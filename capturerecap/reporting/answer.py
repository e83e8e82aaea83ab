"""What the reader came for: the total, the lists' completeness, the groups and the rates."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from capturerecap import graphics
from capturerecap.base.analysis import By
from capturerecap.base.assumption import in_plain_words
from capturerecap.base.real_lists import caveat
from capturerecap.base.summary.text import level_text
from capturerecap.data.strata import TOTAL
from capturerecap.graphics.style import ACCENT, GREY, INK, draw_arrow
from capturerecap.messages import joined_with_and
from capturerecap.notes import Kind
from capturerecap.reporting.cells import in_formula
from capturerecap.reporting.figures import figure
from capturerecap.reporting.findings import FOUR_IN_FIVE, Findings
from capturerecap.reporting.markup import Html, interval, limits_of, number, paragraph, table
from capturerecap.reporting.rates import Rates
from capturerecap.reporting.sparse import POOLED, has_note, is_bounded
from capturerecap.reporting.words import warnings_in_words

# A table with more rows than this goes to the end of the page.
_FEW_ROWS = 30
# So does one of strata that were not asked for, with more than this.
_FEW_STRATA = 9
# A table of strata is cut after this many. The page's code gives them all.
_MOST_ROWS = 500
# The most rates that are plotted.
_MOST_PLOTTED = 60
_WITHHELD = "withheld"


def _totals(findings: Findings) -> tuple[pd.Series, pd.Series | None, pd.Series | None]:
    """Return the total with its own interval, and with the narrower and the wider empirical one."""
    narrow, wide = (findings.empirical(alpha=alpha) for alpha in (FOUR_IN_FIVE, findings.alpha))
    if narrow is None or wide is None:
        return findings.population().iloc[-1], None, None
    return findings.population().iloc[-1], narrow.iloc[-1], wide.iloc[-1]


def _on_real_lists(findings: Findings) -> str:
    _, narrow, wide = _totals(findings)
    if narrow is None or wide is None:
        return (
            "That assumption may fail, and there is no evidence from "
            f"{findings.lead.analysis.evidence.untested} of how far out the estimate would then be."
        )
    widest = f"and at the {level_text(findings.alpha)} level it is {limits_of(wide)}."
    if findings.request.systematic_sd is not None:
        return (
            "Allowing for the error that the author expects from that assumption, the range at the "
            f"80% level is {limits_of(narrow)}, {widest}"
        )
    return (
        "Such assumptions often fail: a range that held the truth about four times in five on real "
        f"lists is {limits_of(narrow)} here, {widest}"
    )


def answer(findings: Findings) -> str:
    """Say what was observed, what is estimated on which assumption, and how sure that is."""
    lead = findings.lead
    total, _, wide = _totals(findings)
    level = level_text(findings.alpha)
    assumption = in_plain_words(lead.analysis.description[1])
    source = "The register holds" if findings.is_one_register else "The lists hold"
    seen = f"{source} {number(total['observed'])} different individuals."
    if np.isfinite(lead.analysis.df):
        seen = f"The sample stands for {number(total['observed'])} individuals who were seen."
    if not is_bounded(lead):
        least = total if wide is None else wide
        return (
            f"{seen} The data cannot tell how many were missed, and show only that there are at "
            f"least {number(least['lower'])} in all. The model {assumption}, and even so its "
            f"{level} interval is {limits_of(total)}."
        )
    size = f"estimated at {number(total['estimate'])} ({level} interval {limits_of(total)})"
    if has_note(lead, Kind.LOWER_BOUND):
        size = (
            f"thought to be at least {number(total['estimate'])} (a lower bound, whose own {level} "
            f"interval is {limits_of(total)})"
        )
    doubt = " The data reject that model, so do not rely on this number."
    return (
        f"{seen} The total, with those who were missed, is {size} by a model that {assumption}."
        f"{doubt * has_note(lead, Kind.REJECTED)} {_on_real_lists(findings)}"
    )


def _why_this_model(findings: Findings) -> str:
    if findings.named == findings.label:
        return "The model was chosen by the author of this report."
    if findings.named is not None:
        asked = findings.name_of(findings.named)
        return f"The model that was asked for, {asked}, could not be fitted, and this stands in."
    if findings.is_for_sparse_strata:
        how = "share what they show of the lists' coverage"
        if findings.label == POOLED:
            how = "are pooled: each has its own coverage, which is drawn towards the others'"
        return f"The strata cannot all give a sound estimate on their own. So they {how}."
    if findings.fitted.warnings[findings.label] or has_note(findings.lead, Kind.LOWER_BOUND):
        return "It is the model that this report uses for such data when no other is named."
    if findings.lead.analysis.evidence.untested:
        return "Of the models for such data, it assumes least."
    return "Of the models that suit these data, it is among the best in tests on real lists."


def _ranges(findings: Findings) -> Html:
    """Draw the number observed, the estimate and each range, on a row of its own."""
    total, narrow, wide = _totals(findings)
    level = level_text(findings.alpha)
    rows = {f"If the assumption holds ({level})": total}
    if narrow is not None and wide is not None:
        rows["If it fails as usual (80%)"] = narrow
        rows[f"If it fails as usual ({level})"] = wide
    observed, size = total[["observed", "estimate"]]
    values = pd.DataFrame(rows).loc[["observed", "estimate", "lower", "upper"]].to_numpy(float)
    shown = values[np.isfinite(values) & (values > 0)]
    right = shown.max() * (1 if np.isfinite(values).all() else 2)
    margin = max(right / shown.min(), 1.05) ** 0.06

    def draw(ax: Any) -> None:
        ax.set(
            xscale="log", xlim=(shown.min() / margin, right * margin), ylim=(len(rows) + 0.4, -0.8)
        )
        ax.axis("off")
        seen = f"Observed: {number(observed)}"
        if np.isfinite(size):
            seen += f". Estimated total: {number(size)}"
        ends = [observed, size if np.isfinite(size) else observed]
        ax.plot(ends, [0, 0], ":", color=GREY)
        ax.plot(observed, 0, "s", color=GREY)
        texts = [seen]
        for place, (name, row) in enumerate(rows.items(), start=1):
            low = max(row["lower"], shown.min())
            if np.isfinite(row["upper"]):
                ax.plot(
                    [low, row["upper"]], [place] * 2, color=INK, linewidth=5, solid_capstyle="butt"
                )
            else:
                draw_arrow(ax, (low, place), (right, place))
            texts.append(f"{name}: {limits_of(row)}")
        for place, text in enumerate(texts):
            ax.text(0, place - 0.24, text, transform=ax.get_yaxis_transform())
            ax.plot(size, place, "o", color=ACCENT)

    return figure(
        draw,
        0.3 + 0.55 * (len(rows) + 1),
        f"{number(observed)} were observed, and the estimate is {number(size)}. "
        + " ".join(f"{name}: {limits_of(row)}." for name, row in rows.items()),
        "The square is the number observed, each dot the estimate, and each bar a range for the "
        "total. The scale is logarithmic, so that equal distances are equal ratios.",
    )


def _share(value: float) -> str:
    if np.isnan(value):
        return "not determined"
    return f"{value:.1%}" if 0 < value < 0.1 or 0.99 < value < 1 else f"{value:.0%}"


def _completeness(findings: Findings) -> Iterator[Html]:
    shares = findings.completeness
    if shares is None or not is_bounded(findings.lead):
        return
    _, narrow, _ = _totals(findings)
    is_bound = has_note(findings.lead, Kind.LOWER_BOUND)
    header = ["List", "Holds", "Share, at most" if is_bound else "Share", "Interval"]
    rows = []
    for name, (count, share, low, high) in shares.iterrows():
        row = [str(name), number(count), _share(share), f"{_share(low)} to {_share(high)}"]
        if narrow is not None:
            ends = (_share(count / max(narrow[side], count)) for side in ("upper", "lower"))
            row.append(" to ".join(ends))
        if findings.request.is_withheld(count):
            row[1:] = [findings.request.written(count), *[_WITHHELD] * (len(row) - 2)]
        rows.append(row)
    yield table(
        "The share of the total that each list holds",
        header + ["80% range"] * (narrow is not None),
        rows[:_FEW_ROWS],
    )


def _cut(caption: str, header: list[str], rows: list[list[str]]) -> Html:
    """Return a table whose last row is the total, cut if it is very long."""
    if len(rows) > _MOST_ROWS + 1:
        caption += f" (the first {_MOST_ROWS} of {len(rows) - 1:,})"
        rows = [*rows[:_MOST_ROWS], rows[-1]]
    return table(caption, header, rows)


def sizes_table(findings: Findings, by: By) -> Html:
    """Return the estimates of some groups, or of the strata."""
    own, narrow = findings.population(by), findings.empirical(by, FOUR_IN_FIVE)
    rows = []
    for position, (label, row) in enumerate(own.iterrows()):
        cells = [number(row["estimate"]), limits_of(row)]
        cells += [] if narrow is None else [limits_of(narrow.iloc[position])]
        if findings.request.is_withheld(row["observed"]):
            # A lower limit is often the count itself.
            cells = [_WITHHELD] * len(cells)
        rows.append([str(label), findings.request.written(row["observed"]), *cells])
    factors = joined_with_and(findings.lead.analysis.sizes(by).strata.columns)
    header = ["Group", "Observed", "Estimate", "Interval"] + ["80% range"] * (narrow is not None)
    return _cut(f"Estimates by {factors}", header, rows)


def _shown_rates(findings: Findings, rates: Rates) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the rates, and the marks of those that would give away a small count."""
    by = rates.keywords.get("by") or None
    observed = findings.population(by)["observed"].reindex(rates.table.index)
    return rates.table, np.array(list(map(findings.request.is_withheld, observed)))


def rates_table(findings: Findings, rates: Rates) -> Html:
    """Return the table of rates."""
    frame, is_withheld = _shown_rates(findings, rates)
    decimals = int(np.clip(2 - np.floor(np.log10(frame["observed"].iloc[-1])), 0, 8))
    rows = []
    for (label, row), hidden in zip(frame.iterrows(), is_withheld, strict=True):
        cells = [number(row[name], decimals) for name in ("observed", "estimate")]
        cells.append(interval(row["lower"], row["upper"], decimals))
        rows.append([str(label), *([_WITHHELD] * 3 if hidden else cells)])
    standard = rates.keywords.get("standard")
    kind = "Rates" if standard is None else f"Rates standardised by {joined_with_and(standard)},"
    caption = f"{kind} for each {rates.keywords['per']:,.12g}"
    return _cut(caption, ["Group", "From the lists alone", "Estimate", "Interval"], rows)


def _trend(findings: Findings, rates: Rates) -> str:
    if rates.trend is None or rates.time is None:
        return "No trend can be given, since the data do not determine every rate."
    ratio = rates.trend.get_rate_ratios(findings.alpha).loc[in_formula(rates.time)]
    change, low, high = (f"{ratio[name] - 1:+.1%}" for name in ("estimate", "lower", "upper"))
    others = [name for name in rates.factors if name != rates.time]
    adjusted = f", allowing for {joined_with_and(others)}" if others else ""
    text = (
        f"The rate changed by {change} from one {rates.time} to the next "
        f"({level_text(findings.alpha)} interval {low} to {high}){adjusted}."
    )
    if ratio["lower"] <= 1 <= ratio["upper"]:
        text += " That is consistent with no change."
    return f"{text} This assumes that the model is as right, or as wrong, throughout."


def the_rates(findings: Findings, rates: Rates) -> Iterator[Html]:
    """Yield the rates and their trend."""
    frame, is_withheld = _shown_rates(findings, rates)
    if rates.time is not None:
        yield paragraph(_trend(findings, rates))
    if rates.notes:
        yield paragraph("Read the rates with care: the notes for the analyst say why.", "warning")
    plotted = frame[~is_withheld].drop(TOTAL, errors="ignore")
    if 1 < len(plotted) <= _MOST_PLOTTED:
        by = rates.keywords["by"]
        trend = rates.trend if rates.time in by and set(by) <= set(rates.factors) else None
        yield figure(
            lambda ax: graphics.plot_rates(plotted, trend, ax),
            3.4,
            f"The estimated rates by {joined_with_and(by)}. The table has each with its interval.",
            "The estimated rates, with their intervals"
            + ", and the trend as a line" * (trend is not None)
            + ".",
        )
    if len(frame) <= _FEW_ROWS:
        yield rates_table(findings, rates)
    else:
        yield rates_table(findings, rates._replace(table=frame.tail(1)))
        yield paragraph("The rate of each group is at the end of the page.")
    chance = ", and allow for chance from one year or place to another" * (
        rates.keywords["variation"] == "poisson"
    )
    yield paragraph(
        f"The intervals of the rates hold if the model's assumption does{chance}.", "note"
    )


def _most_in_front(findings: Findings) -> int:
    return _FEW_ROWS if findings.request.by else _FEW_STRATA


def the_answer(findings: Findings) -> Iterator[Html]:
    """Yield the answer with any warning that bears on it, the completeness and a few groups."""
    yield paragraph(answer(findings), "answer")
    warned = [
        note for note in findings.fitted.warnings[findings.label] if note.kind is not Kind.REJECTED
    ]
    for sentence in warnings_in_words(findings.lead, warned) if is_bounded(findings.lead) else ():
        yield paragraph(sentence, "warning")
    evidence, systematic_sd = findings.lead.analysis.evidence, findings.request.systematic_sd
    if note := caveat(findings.population().tail(1), evidence, systematic_sd):
        yield paragraph(note.finding, "warning")
    yield _ranges(findings)
    name = findings.name_of(findings.label)
    yield paragraph(
        f"The answer is from “{name}”, among the models below. {_why_this_model(findings)}", "note"
    )
    yield from _completeness(findings)
    by = findings.request.by or findings.by_strata
    if 1 < len(findings.population(by)) <= _most_in_front(findings):
        yield sizes_table(findings, by)
    elif len(findings.population(by)) > 1:
        yield paragraph("The estimate for each group is at the end of the page.")


def the_long_tables(findings: Findings) -> Iterator[Html]:
    """Yield the tables that would have hidden the rest, and the strata behind any groups."""
    by = findings.request.by
    groups, strata = (
        findings.population(by or findings.by_strata),
        findings.population(findings.by_strata),
    )
    if len(groups) > _most_in_front(findings):
        yield sizes_table(findings, by or findings.by_strata)
    if len(strata) > len(groups):
        yield sizes_table(findings, findings.by_strata)
    if findings.rates is not None and len(findings.rates.table) > _FEW_ROWS:
        yield rates_table(findings, findings.rates)
