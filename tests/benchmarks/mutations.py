"""Check that the tests notice wrong code: python -m tests.benchmarks.mutations [word ...]

Each change below is made to a copy of the package, and the tests named beside it must fail.
Words select the changes whose file contains them.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from pytest import ExitCode

ROOT = Path(__file__).parents[2]
CLOSED = "models/two_lists/test_closed_forms.py"
BBM = "models/two_lists/bbm/test_model.py"
MTB = "models/two_lists/mtb"
LOGLINEAR = "models/many_lists/loglinear"
COVERAGE = "intervals/test_coverage.py"
THRESHOLDS = "intervals/test_thresholds.py"
HUGGINS = "models/regression/huggins"
# The file, its text, the wrong text, and the tests.
QUANTITIES = "base/quantities"
CHANGES = [
    (
        "models/two_lists/formulas.py",
        "return (x11 + x10) ** 2 * (x11",
        "return 4 * (x11 + x10) ** 2 * (x11",
        CLOSED,
    ),
    (
        "models/two_lists/shared_population.py",
        "known_members=self._in_both",
        "known_members=self.table.counts.sum(-1)",
        "models/two_lists/test_shared_population.py",
    ),
    (
        "models/regression/huggins/likelihood.py",
        "np.where(caught.any(0), again[rows], first[rows])",
        "first[rows]",
        HUGGINS,
    ),
    (
        "base/bootstrap_sizes.py",
        "mean(0) > alpha / 2]",
        "mean(0) > alpha * 2]",
        "base/test_bootstrap.py",
    ),
    ("intervals/percentile.py", "draws.std(0, ddof=1)", "draws.std(0)", "base/test_bootstrap.py"),
    (
        "intervals/percentile.py",
        "np.sqrt(squares / (count - 1))",
        "np.sqrt(squares / len(draws))",
        "base/test_bootstrap.py",
    ),
    (
        "intervals/percentile.py",
        "np.where(undefined, -np.inf, draws)",
        "np.where(undefined, np.inf, draws)",
        "base/test_bootstrap.py",
    ),
    ("base/analysis.py", "np.log(self.model.nobs)", "np.log(self.model.nobs + 1)", "base"),
    (
        "base/inference.py",
        "np.clip(estimate - half_width, parameters.low,",
        "np.clip(estimate - half_width, -np.inf,",
        "base",
    ),
    ("base/results.py", "special.chdtrc(df, max", "special.chdtrc(df + 1, max", BBM),
    (
        "intervals/normal.py",
        "np.maximum(size - z * std_err, observed)",
        "size - 2 * z * std_err",
        "base",
    ),
    (
        "base/population.py",
        '"completeness": observed / size',
        '"completeness": observed / upper',
        "base",
    ),
    ("base/table_results.py", "signs = np.sign(", "signs = -np.sign(", LOGLINEAR),
    ("base/table_results.py", "else self.analysis.fit.size[0, :, None]", "else self.nobs", "base"),
    ("base/pooling.py", "(count - 1) * (1 + np", "(count + 9) * (1 + np", "base/test_pooling.py"),
    (
        "base/quantities/ratios.py",
        "np.hypot(below[0], above[1])",
        "np.hypot(below[0], below[1])",
        "base/quantities/test_ratios.py",
    ),
    ("base/summary/text.py", "[=+\\-@]|[\\t\\r]", "[=@]|[\\t\\r]", "base/summary"),
    (
        "models/two_lists/closed_forms.py",
        "x11 * x11 <= x10 * x01",
        "2 * x11 * x11 <= x10 * x01",
        CLOSED,
    ),
    (
        "models/two_lists/wolter/formulas.py",
        "self.shares[self.independent].sum()",
        "self.shares[self.independent].max()",
        "models/two_lists/test_wolter.py",
    ),
    (
        "models/two_lists/mb.py",
        "x01 * x01 / np.maximum",
        "x01 * (x01 + 1) / np.maximum",
        "models/two_lists",
    ),
    ("models/two_lists/bbm/dependence_test.py", "_ALIKE_LEVEL = 0.01", "_ALIKE_LEVEL = 0.5", BBM),
    ("models/two_lists/bbm/structure.py", "reported - strata + 1", "reported - strata", BBM),
    ("models/two_lists/bbm/moments.py", "ratio(c, 1 + alpha)", "ratio(c, 1 - alpha)", BBM),
    ("models/two_lists/mtb/bayes.py", "1 / (size * (size + 1))", "1 / (size * size * size)", MTB),
    ("models/two_lists/mtb/bayes.py", "np.sqrt(p1 * (1 - p1) / size)", "np.sqrt(p1 / size)", MTB),
    ("models/two_lists/adjustment.py", "4 * counts[..., 1] / n1", "4 * counts[..., 0] / n1", MTB),
    (
        "models/two_lists/hypergeometric.py",
        "overlap + 0.5 - mean",
        "overlap - mean",
        "models/two_lists",
    ),
    ("models/many_lists/loglinear/likelihood.py", "captures / 3.5", "captures / 3", LOGLINEAR),
    (
        "models/many_lists/loglinear/selection.py",
        "upper[lost > alpha / 2]",
        "upper[lost > 4 * alpha]",
        LOGLINEAR,
    ),
    ("models/regression/checks.py", "_DOMINANT_SHARE = 0.25", "_DOMINANT_SHARE = 0.6", HUGGINS),
    (
        "models/regression/horvitz_thompson.py",
        "odds, odds * (1 + odds),",
        "odds, odds * odds,",
        HUGGINS,
    ),
    ("numerics/covariance.py", "weighted * missed]", "0 * weighted * missed]", MTB),
    (
        "fitting/fit.py",
        "status != BOUND, groups)] = np.nan",
        "status != BOUND, groups)] = 0",
        "base/test_results.py",
    ),
    (
        "data/records/reading.py",
        "records.dropped = records.count_rows(incomplete)",
        "records.dropped = int(incomplete.sum())",
        "data/test_tabulation.py",
    ),
    ("data/table.py", "self.dropped + other.dropped,", "self.dropped,", "data/test_tabulation.py"),
    ("io/mark.py", "np.abs(counts[record, group])", "counts[record, group]", "io/test_mark.py"),
    (
        "simulation/measures.py",
        "(lower <= truth) & (truth <= upper)",
        "(lower <= truth)",
        "simulation",
    ),
    (
        "simulation/measures.py",
        "mse_error / (2 * np.sqrt(mse))",
        "mse_error / np.sqrt(mse)",
        "simulation",
    ),
    ("planning.py", "margin / (1 + margin))", "margin / (1 - margin / 2))", "test_planning.py"),
    ("base/real_lists.py", "z * SYSTEMATIC_SD", "1.96 * SYSTEMATIC_SD", "base/test_real_lists.py"),
    (
        "intervals/empirical.py",
        "true > centre, high, low",
        "true > centre, low, high",
        "base/test_real_lists.py",
    ),
    (
        "base/quantities/ratios.py",
        "np.array([1, -1])",
        "np.array([1, 0])",
        "models/two_lists/test_darroch.py",
    ),
    ("base/quantities/weighted_sums.py", "own + scale * np", "own + 0 * np", QUANTITIES),
    ("base/quantities/weighted_sums.py", " - self.sizes.bias", "", QUANTITIES),
    ("base/quantities/weighted_sums.py", " & (inflation > 0)", " & (inflation < 0)", QUANTITIES),
    ("base/quantities/completeness.py", "shrinkage * (upper", "(upper", QUANTITIES),
    ("base/quantities/completeness.py", "nan=df + 1", "nan=np.inf", QUANTITIES),
    ("base/quantities/trend.py", "rest / covariance_df", "1", QUANTITIES),
    (
        "uncertainty/allocation.py",
        "chance_left[cells] - rate[own]",
        "chance_left[cells]",
        "uncertainty/test_allocation.py",
    ),
    ("base/own_lists_analysis.py", ":], -k, axis", ":], 0, axis", "base/test_absent_lists.py"),
    (
        "backtesting/results.py",
        '"upper_over_lower", kind=',
        '"upper_over_lower", ascending=False, kind=',
        "backtesting",
    ),
    ("planning.py", "if overlap < 10:", "if overlap < 5:", "test_planning.py"),
    ("dependence.py", "0) / (1 + gamma)", "0)", "test_dependence.py"),
    *(
        ("intervals/thresholds.py", f"\n{name} = ", f"\n{name} = {without} or 0 * ", THRESHOLDS)
        for name, without in [
            ("SHORT_INTERVAL", 0),
            ("FEW_UNSEEN", 0),
            ("PROFILE_STRATA", 10**9),
            ("CLEAR_OF_BOUND", -99),
            ("BIAS_OF_BOUND", 0),
            ("NONCENTRALITY", 0),
            ("NEGLIGIBLE_NONCENTRALITY", 0),
            ("ADDED_PEOPLE", 0),
            ("SMALL_CLUSTER", 0),
            ("SYSTEMATIC_SD", 0),
            ("SHARE_MISSED", (-99, 1, 0)),
            ("NEARLY_COMPLETE", 1),
            ("LOPSIDED", 99),
            ("NOTABLE_BIAS", 99),
        ]
    ),
    ("intervals/normal.py", "np.fmax(upper, high)", "high", THRESHOLDS),
    ("intervals/sums.py", "NEARLY_INFINITE) / z**2) ** 2", "1) / z**2) ** 2", COVERAGE),
    ("models/two_lists/bbm/intervals.py", "np.minimum(lower, exact_lower)", "lower", COVERAGE),
    ("intervals/survey.py", "upper + np.maximum(shift, 0)", "upper", THRESHOLDS),
    ("numerics/replicates.py", "count) * n / (n - 1)", "count)", THRESHOLDS),
    ("data/survey.py", "len(names) - 1", "len(names)", THRESHOLDS),
]

_PASSED = (ExitCode.OK, ExitCode.NO_TESTS_COLLECTED)


def survives(copy, file, right, wrong, tests):
    path = copy / "capturerecap" / file
    source = path.read_text("utf-8")
    if right not in source:
        raise SystemExit(f"{file} no longer has {right!r}. Update this list.")
    path.write_text(source.replace(right, wrong, 1), "utf-8")
    # Without the public data, as in a fresh clone.
    environment = os.environ | {"CAPTURERECAP_REFERENCE": "", "PYTHONDONTWRITEBYTECODE": "1"}
    # The long tests run only if the others all pass.
    for marks in ("not sweep", "sweep"):
        command = [sys.executable, "-m", "pytest", "-qx", "-m", marks, f"tests/{tests}"]
        done = subprocess.run(command, cwd=copy, env=environment, capture_output=True)
        if done.returncode not in _PASSED:
            break
    path.write_text(source, "utf-8")
    if done.returncode not in (*_PASSED, ExitCode.TESTS_FAILED):
        raise SystemExit((done.stdout + done.stderr).decode())
    return done.returncode in _PASSED


if __name__ == "__main__":
    chosen = [
        change for change in CHANGES if any(word in change[0] for word in sys.argv[1:] or [""])
    ]
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for name in ("capturerecap", "tests"):
            shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(ROOT / "pyproject.toml", copy)
        survivors = [change for change in chosen if survives(copy, *change)]
    for file, right, wrong, _ in survivors:
        print(f"No test notices {wrong!r} for {right!r} in {file}")
    print(f"{len(chosen) - len(survivors)} of {len(chosen)} changes were noticed")
    sys.exit(bool(survivors))
