"""The command's arguments, in groups named for the function that each group is passed to.

Nothing here imports NumPy, so that help and mistakes in the flags come at once.
"""

import argparse
from typing import Any, NoReturn

import capturerecap
from capturerecap.base.registry import MODELS
from capturerecap.formula.names import MODEL_NAMES

Options = dict[str, dict[str, Any]]
INTERVALS = (
    "calibrated",
    "profile",
    "log",
    "wald",
    "hypergeometric",
    "posterior",
    "t",
    "inverse",
    "wilson",
    "empirical",
)


def _numbers(text: str) -> float | list[float]:
    return [float(part) for part in text.split(",")] if "," in text else float(text)


FILE: Options = {
    "sheet": {
        "action": "append",
        "help": "the workbook's sheet: its name, or its position from 0; several are stacked",
    },
    "encoding": {"help": "the text encoding, such as cp1250"},
    "sep": {"help": "the character between fields", "type": lambda text: text.replace("\\t", "\t")},
    "decimal": {"choices": [".", ","], "metavar": "MARK", "help": "the decimal mark, . or ,"},
    "header": {
        "type": int,
        "metavar": "ROW",
        "help": "the row with the columns' names, from 1; 0 for none",
    },
    "text": {"nargs": "+", "metavar": "COLUMN", "help": "columns to keep as text"},
    "groups": {
        "nargs": "+",
        "metavar": "NAME",
        "help": "the groups in a MARK file, or their number",
    },
    "covariates": {"nargs": "+", "metavar": "NAME", "help": "the covariates in a MARK file"},
    "comment": {"metavar": "MARK", "help": "what begins a comment; '' for nothing"},
    "member": {"metavar": "NAME", "help": "the file in a zip, or the data frame in an R file"},
    "labels": {
        "nargs": "+",
        "metavar": "COLUMN",
        "help": "the columns whose value labels replace their codes; --no-labels for none",
    },
}
DATA: Options = {
    "freq_weights": {"metavar": "COLUMN", "help": "how many individuals each row stands for"},
    "subset": {"metavar": "CONDITION", "help": "the rows to use, such as 'age > 17'"},
    "missing": {
        "choices": ["raise", "allocate", "drop", "stratum"],
        "help": "what to do with missing values",
    },
    "coarse": {
        "action": "append",
        "metavar": "FACTOR:LABEL=LEVELS",
        "help": "a label that stands for several levels: age:adult=18-44,45+ (repeat for more)",
    },
    "absent": {
        "action": "append",
        "metavar": "LIST:FACTOR=LEVELS",
        "help": "where a list did not operate: register:year=2019,2020 (repeat for more)",
    },
    "id": {
        "action": "append",
        "metavar": "COLUMN",
        "help": "who each row is: one column or several",
    },
    "conflicts": {
        "nargs": "+",
        "metavar": "RULE",
        "help": "if a person's records disagree: raise, first, missing, or lists by trust",
    },
    "rounds": {"action": "store_true", "help": "a row for each interview, with later rounds blank"},
    "source": {"metavar": "COLUMN", "help": "which list each sighting is from"},
    "lists": {
        "nargs": "+",
        "metavar": "NAME",
        "help": "the lists in order, or a pattern such as 'in_*'",
    },
    "codes": {
        "nargs": "+",
        "action": "extend",
        "metavar": "VALUE=FLAG",
        "help": "what values in list columns mean: x=1 =0 9=NA (a blank is nothing before the =)",
    },
}
MODEL: Options = {
    "independent": {
        "action": "append",
        "metavar": "STRATUM",
        "help": "bbm, bbm_regression, wolter: where the lists are independent: a stratum, a level "
        "or FACTOR=LEVEL (repeat for more)",
    },
    "within": {
        "nargs": "+",
        "metavar": "FACTOR",
        "help": "bbm, wolter: fit these groups separately",
    },
    "dependence": {
        "choices": ["common"],
        "help": "bbm, bbm_regression, wolter: one dependence for all strata",
    },
    "direction": {
        "choices": ["positive", "negative", "either"],
        "help": "bbm, bbm_regression: the sign of alpha",
    },
    "p1": {"metavar": "FORMULA", "help": "bbm_regression: list 1's coverage, such as '~ age'"},
    "alpha_by": {
        "metavar": "FORMULA",
        "help": "bbm_regression: factors whose groups have their own alpha",
    },
    "ratio": {
        "nargs": "+",
        "action": "extend",
        "metavar": "STRATUM=SIZE",
        "help": "bbm, wolter: known relative sizes",
    },
    "synthetic": {
        "choices": ["count", "data_defined"],
        "help": "pes: what shares N out among areas",
    },
    "coverage": {
        "choices": ["own", "other", "first"],
        "help": "darroch: the label on which each list's coverage depends",
    },
    "tbm_model": {"type": int, "choices": [1, 2], "help": "tbm: which of its two models"},
    "classes": {"type": int, "help": "latent_class: the most classes"},
    "complete": {"action": "store_true", "help": "graphical: include the complete graph"},
    "family": {
        "choices": ["poisson", "geometric", "negbin", "chao", "zelterman"],
        "help": "zero_truncated: the distribution of the counts",
    },
    "inflation": {"choices": ["before", "after"], "help": "zero_truncated: extra people seen once"},
    "bias_corrected": {"action": "store_true", "help": "chao: the form for few seen twice"},
    "abundance": {
        "action": "store_true",
        "help": "chao, jackknife: the lists are repeat appearances",
    },
    "order": {"type": int, "help": "jackknife: its order"},
    "phi": {"type": float, "help": "mtb: a known phi"},
    "odds_ratio": {"type": float, "help": "mtb: a known odds ratio"},
    "pairing": {
        "choices": ["parallel", "crossed"],
        "help": "shared_population: how to pair samples",
    },
    "interactions": {"metavar": "TERMS", "help": "loglinear, huggins: such as 'a:b + b:c'"},
    "shared": {"action": "store_true", "help": "loglinear: the strata share the terms"},
    "heterogeneity": {"choices": ["chao", "poisson", "darroch", "gamma"], "help": "loglinear"},
    "time": {
        "action": argparse.BooleanOptionalAction,
        "help": "loglinear, huggins: an effect for each list",
    },
    "slopes": {"choices": ["common", "list"], "help": "huggins"},
    "behavior": {"action": "store_true", "help": "huggins: a behavioural effect"},
    "log_factorial": {
        "choices": ["stirling", "stirling3", "exact"],
        "help": "how log N! is computed",
    },
}
FIT: Options = {
    "method": {"help": "how to fit, such as mle, corrected, mme, adpl, bayes or bfgs"},
    "k": {"type": float, "help": "adpl: k in delta = 1 - k/N"},
    "delta": {"type": float, "help": "adpl: the adjustment; graphical: a cell's prior weight"},
    "phi_range": {
        "nargs": 2,
        "type": float,
        "metavar": ("LOW", "HIGH"),
        "help": "bayes: the prior range of phi",
    },
    "rng": {"type": int, "metavar": "SEED", "help": "latent_class: the seed"},
    "chains": {"type": int, "help": "latent_class: the number of chains"},
    "draws": {"type": int, "help": "latent_class: the draws from each"},
    "n_jobs": {"type": int, "help": "latent_class: the number of workers"},
    "maxiter": {"type": int, "help": "the most steps in a search"},
}
DESIGN: Options = {
    "weights": {"metavar": "COLUMN", "help": "a survey's sampling weights"},
    "strata": {"nargs": "+", "metavar": "COLUMN", "help": "the design's strata"},
    "clusters": {"nargs": "+", "metavar": "COLUMN", "help": "the clusters sampled"},
    "replicates": {"nargs": "+", "metavar": "COLUMN", "help": "replicate weights, or a pattern"},
    "scale": {
        "type": _numbers,
        "help": "the multiplier of the replicates' squared deviations, or one each: 0.5,0.5,0.75",
    },
    "single_cluster": {
        "choices": ["raise", "certainty", "adjust", "average"],
        "help": "what to do with a stratum that has one cluster",
    },
    "df": {"type": float, "help": "the design's degrees of freedom"},
}
LINKAGE: Options = {
    "precision": {
        "nargs": "+",
        "metavar": "RATE",
        "help": "such as 0.985, 197/200 or Male=197/200",
    },
    "recall": {"nargs": "+", "metavar": "RATE", "help": "the share of true pairs that were linked"},
    "audit_links": {"nargs": "+", "metavar": "K/N", "help": "linked records with no true partner"},
    "audit_unlinked": {"nargs": "+", "metavar": "K/N", "help": "unlinked records that have one"},
    "audit_list": {"metavar": "NAME", "help": "the list that those unlinked records are from"},
    "external": {"action": "store_const", "const": True, "help": "the rates are of other records"},
}
COVERAGE: Options = {
    "e_sample": {"metavar": "FILE", "help": "the census records of the sampled areas"},
    "correct": {"metavar": "COLUMN", "help": "whether each is correct"},
    "census": {"metavar": "FILE", "help": "the census counts"},
    "e_sample_sheet": {"metavar": "SHEET", "help": "the E-sample's sheet, in a workbook"},
    "census_sheet": {"metavar": "SHEET", "help": "the census's sheet, in a workbook"},
    "count": {"metavar": "COLUMN", "help": "the published count"},
    "data_defined": {"metavar": "COLUMN", "help": "the records in it that can be matched"},
    "movers": {"metavar": "COLUMN", "help": "non, out or in"},
    "procedure": {"choices": ["A", "B", "C"], "help": "how movers are treated"},
}
QUANTITIES: Options = {
    "completeness": {
        "nargs": "*",
        "metavar": "LIST",
        "help": "each list's completeness, or that of those named; a+b is a union",
    },
    "denominators": {"metavar": "FILE", "help": "for rates: the factors, and a column population"},
    "denominators_sheet": {"metavar": "SHEET", "help": "their sheet, in a workbook"},
    "per": {"type": float, "help": "the unit of the rates, such as 100000"},
    "standard": {
        "nargs": "+",
        "action": "append",
        "metavar": "WORD",
        "help": "a factor and its levels' weights, to standardise by: age 0-64=92 65+=8",
    },
    "variation": {"choices": ["none", "poisson"], "help": "poisson gives the underlying rates"},
    "trend": {"metavar": "FORMULA", "help": "a regression of the rates, such as '~ age + year'"},
    "ratio_of": {"nargs": 2, "metavar": "ROW", "help": "the ratio of two sizes"},
    "tidy": {"action": "store_true", "help": "in CSV or JSON, a column for each factor"},
    "benchmark": {
        "nargs": "+",
        "metavar": "WORD",
        "help": "with (1 | area), the known total; or a column and its totals: region N=900 S=700",
    },
    "areas": {"action": "store_true", "help": "with (1 | area), own estimates beside the pooled"},
    "covariance": {"action": "store_true", "help": "the covariance of the sizes"},
}
REPORT: Options = {
    "title": {"help": "the page's heading"},
    **{
        name: QUANTITIES[name] for name in ("denominators", "denominators_sheet", "per", "standard")
    },
    "trend": {"metavar": "FACTOR", "help": "along which the rates have a trend (default: a year)"},
    "min_count": {"type": int, "help": "keep smaller counts off the page"},
}
BACKTEST: Options = {
    "min_observed": {"type": int, "metavar": "N", "help": "the smallest case (default: 30)"},
    "n_jobs": {"type": int, "help": "the number of workers"},
}
_COMMANDS = {
    "fit": "fit one model",
    "compare": "fit several models side by side",
    "backtest": "try the models on each list, as a population of known size",
    "report": "do the whole analysis, and write it as one HTML page",
}
# The keywords whose own names are taken by flags of the command.
KEYWORDS = {"tbm_model": "model", "alpha_by": "alpha"}
_FLAGS = {keyword: name for name, keyword in KEYWORDS.items()}


def flag(name: str) -> str:
    """Return the flag for a keyword."""
    return "--" + _FLAGS.get(name, name).replace("_", "-")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"capturerecap: error: {message}. See '{self.prog} --help'.\n")


def _add_group(parser: argparse.ArgumentParser, title: str, options: Options) -> None:
    group = parser.add_argument_group(title)
    for name, settings in options.items():
        group.add_argument(flag(name), default=None, **settings)
    if options is FILE:
        group.add_argument(
            "--no-labels",
            dest="labels",
            action="store_false",
            default=None,
            help="keep all the codes",
        )


def _with_flags_repeated(words: list[str]) -> list[str]:
    """Rewrite --id a b as --id a --id b, and likewise --sheet."""
    rewritten: list[str] = []
    current = None
    for word in words:
        if word.startswith("-"):
            current = word if word in ("--id", "--sheet") else None
        elif current is not None and rewritten[-1] != current:
            rewritten.append(current)
        rewritten.append(word)
    return rewritten


def parse(words: list[str]) -> argparse.Namespace:
    """Read the command's arguments.

    --id and --sheet take several words only if those are spare, since the file may follow one.
    """
    parser = build_parser()
    arguments, spare = parser.parse_known_args(words)
    return parser.parse_args(_with_flags_repeated(words)) if spare else arguments


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command."""
    parser = _Parser(
        prog="capturerecap",
        description="Estimate a population's size from overlapping lists.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=capturerecap.__version__)
    models = sorted({*MODEL_NAMES, *MODELS})
    commands = parser.add_subparsers(dest="command", required=True)
    for name, purpose in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=purpose,
            description=purpose.capitalize() + ".",
            allow_abbrev=False,
            epilog="A formula is Python code: run only formulas that you trust.",
        )
        command.add_argument(
            "file", metavar="FILE", help="a text, Excel, MARK, Parquet, Stata, SPSS, SAS or R file"
        )
        command.add_argument("formula", metavar="FORMULA", help="such as 'first + second ~ sex'")
        if name == "fit":
            command.add_argument(
                "--model",
                choices=models,
                default="bbm",
                metavar="MODEL",
                help=f"{', '.join(models)} (default: bbm)",
            )
        else:
            command.add_argument(
                "--models",
                nargs="+",
                choices=models,
                metavar="MODEL",
                help="the models (default: a set that suits the data)",
            )
        command.add_argument(
            "--output", metavar="FILE", help="where to write (default: standard output)"
        )
        if name == "report":
            _add_group(command, "the page", REPORT)
        else:
            command.add_argument(
                "--format", choices=["text", "csv", "json", "html", "latex"], default="text"
            )
            command.add_argument("--interval", metavar="METHOD", help=", ".join(INTERVALS))
        command.add_argument(
            "--alpha", type=float, default=0.05, help="one minus the level of the intervals"
        )
        command.add_argument(
            "--systematic-sd", type=float, metavar="SD", help="your own, for --interval empirical"
        )
        if name == "backtest":
            _add_group(command, "the back-test", BACKTEST)
            command.add_argument(
                "--pairs",
                action="store_true",
                help="try every pair of the other lists, as --lists 2 does",
            )
        else:
            command.add_argument(
                "--by", nargs="+", metavar="FACTOR", help="factors to keep, summing over the others"
            )
        for title, options in (("the model", MODEL), ("the data", DATA), ("the file", FILE)):
            _add_group(command, title, options)
        _add_group(command, "a survey's design", DESIGN)
        _add_group(command, "linkage error", LINKAGE)
        if name == "fit":
            _add_group(command, "the fit", FIT)
            _add_group(command, "what is derived from it", QUANTITIES)
            _add_group(command, "--model pes", COVERAGE)
    return parser
