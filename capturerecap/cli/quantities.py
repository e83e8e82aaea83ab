"""Work out what the command is asked for beside the sizes: completeness, rates and their trend."""

import argparse
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from capturerecap.base.quantities.trend_results import RateResults
from capturerecap.base.results import PopulationResults
from capturerecap.base.summary.summary import POPULATION_FORMATS, Summary, frame_block
from capturerecap.base.summary.text import level_text
from capturerecap.cli.arguments import QUANTITIES, flag
from capturerecap.cli.keywords import given
from capturerecap.data.formula.parsing import Formula
from capturerecap.models.regression.huggins.areas.results import AreaResults

# For each flag that modifies another, those of which it needs one.
_NEEDS = {
    "per": ["denominators"],
    "standard": ["denominators"],
    "denominators_sheet": ["denominators"],
    "variation": ["denominators", "ratio_of"],
}
_MEANING = {
    "none": "The limits are for the numbers in these very populations. For the underlying rates, "
    "pass --variation poisson.",
    "poisson": "The limits allow for Poisson variation, and so are for the underlying rates.",
}


@dataclass
class Derived:
    """The tables that were asked for, by their keys in JSON."""

    frames: dict[str, pd.DataFrame] = field(default_factory=dict)
    titles: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    trend: RateResults | None = None

    def add(self, key: str, title: str, frame: pd.DataFrame) -> None:
        """Keep one more table."""
        self.frames[key] = frame
        self.titles[key] = title

    def with_trend(self, alpha: float) -> dict[str, pd.DataFrame]:
        """Return the tables, and any trend's as one more."""
        if self.trend is None:
            return self.frames
        limits = self.trend.conf_int(alpha).set_axis(["lower", "upper"], axis=1)
        own = pd.DataFrame({"estimate": self.trend.params, "std_err": self.trend.bse})
        ratios = self.trend.get_rate_ratios(alpha).drop(columns="pvalue").add_prefix("ratio_")
        frame = own.join(limits).assign(pvalue=self.trend.pvalues).join(ratios)
        return self.frames | {"trend": frame.rename_axis("name")}

    def summaries(self, alpha: float) -> list[Summary]:
        """Return what is to follow the fit's own summary."""
        formats = dict.fromkeys(["count", "denominator"], POPULATION_FORMATS["observed"])
        blocks = []
        for key, frame in self.frames.items():
            labels = [", ".join(x) if isinstance(x, tuple) else x for x in frame.index]
            title = self.titles[key]
            blocks.append(frame_block(title, frame.set_axis(labels), level_text(alpha), formats))
        assumption = "These rest on the assumption of the fit above."
        own = [Summary("Derived quantities", assumption, {}, blocks, self.notes)] if blocks else []
        return own if self.trend is None else [*own, self.trend.summary(alpha)]


def check_flags(arguments: argparse.Namespace) -> None:
    """Refuse a flag that would be ignored."""
    asked = given(arguments, QUANTITIES)
    for name, others in _NEEDS.items():
        if name in asked and asked.keys().isdisjoint(others):
            raise ValueError(f"{flag(name)} needs {' or '.join(map(flag, others))}.")
    if "tidy" in asked and arguments.format not in ("csv", "json"):
        raise ValueError("--tidy lays out a table for another program. Pass --format csv or json.")
    if arguments.format != "csv":
        return
    tables = ["completeness", "ratio_of", "covariance", "tidy", "trend", "per", "standard"]
    tables = [name for name in [*tables, "areas"] if name in asked]
    if "benchmark" in asked and "tidy" not in asked:
        tables.append("benchmark")
    if "denominators" in asked and "trend" not in asked:
        tables = ["denominators", *(name for name in tables if name not in _NEEDS)]
    if len(tables) > 1:
        raise ValueError(
            f"CSV holds one table, and {' and '.join(map(flag, tables[:2]))} each ask for their "
            "own. Run the command for each, or pass --format json."
        )


def derive(
    results: PopulationResults, arguments: argparse.Namespace, denominators: pd.DataFrame | None
) -> Derived:
    """Work out each quantity that the flags ask for."""
    asked = given(arguments, QUANTITIES)
    by = arguments.by
    variation = asked.get("variation", "none")
    limits: dict[str, Any] = {
        "alpha": arguments.alpha,
        "method": arguments.interval,
        "systematic_sd": arguments.systematic_sd,
    }
    # Beside a table of sizes, another interval is for that table. The empirical one never is.
    is_alone = arguments.format == "csv"
    method: Any = arguments.interval if is_alone or arguments.interval == "empirical" else None
    found = Derived()
    if "benchmark" in asked:
        known = asked["benchmark"]
        sizes = results.get_population(by=by, tidy="tidy" in asked, benchmark=known, **limits)
        found.add("benchmarked", "Sizes that add up to the known totals", sizes)
        found.notes.append("Only the table of sizes that is so titled uses the known totals.")
    elif "tidy" in asked:
        found.add("population", "", results.get_population(by=by, tidy=True, **limits))
    if "areas" in asked:
        if not isinstance(results, AreaResults):
            raise ValueError("--areas needs --model huggins, and a term such as (1 | area).")
        found.add("areas", "Pooled and own estimates", results.compare_areas(arguments.alpha))
    if "covariance" in asked:
        found.add("covariance", "Covariance of the sizes", results.cov_population(by))
    if "completeness" in asked:
        lists = results.model.lists
        chosen = [word if word in lists else word.split("+") for word in asked["completeness"]]
        found.add(
            "completeness", "Completeness", results.get_completeness(chosen or None, by, **limits)
        )
    if "ratio_of" in asked:
        top, bottom = asked["ratio_of"]
        ratio = results.get_ratio(
            top, bottom, by, arguments.alpha, variation=variation, method=method
        )
        found.add("ratio", "Ratio", ratio.to_frame().T.rename_axis("ratio"))
    if denominators is not None and not (is_alone and "trend" in asked):
        per = asked.get("per", 1)
        standard = asked.get("standard")
        rates = results.get_rate(
            denominators, per, by, standard=standard, variation=variation, **limits
        )
        kind = "Rates" if standard is None else f"Rates standardised by {', '.join(standard)},"
        found.add("rates", f"{kind} for each {per:,.12g}", rates)
        found.notes.append(_MEANING[variation])
    if "trend" in asked:
        terms = Formula.parse(asked["trend"], {}).right
        is_kept = by and all(set(term.operands) <= set(by) for term in terms)
        found.trend = results.fit_rates(
            asked["trend"], denominators, by if is_kept else None, method=method, eval_env={}
        )
    return found
