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

ROOT = Path(__file__).parents[2]
CLOSED, BBM, MTB = "models/closed_forms", "models/bbm/test_model.py", "models/mtb"
LOGLINEAR, HUGGINS = "models/loglinear", "models/huggins"
# The file, its text, the wrong text, and the tests.
CHANGES = [
    (
        "models/closed_forms/formulas.py",
        "return (x11 + x10) ** 2 * (x11",
        "return 4 * (x11 + x10) ** 2 * (x11",
        CLOSED,
    ),
    (
        "models/shared_population.py",
        "return self._in_both",
        "return self.table.counts.sum(-1)",
        "models/test_shared_population.py",
    ),
    ("models/huggins/bootstrap.py", "behaviour * caught.any(0)", "0 * caught.any(0)", HUGGINS),
    (
        "results/bootstrap.py",
        "mean(0) > alpha / 2]",
        "mean(0) > alpha * 2]",
        "results/test_bootstrap.py",
    ),
    ("results/bootstrap.py", "draws.std(0, ddof=1)", "draws.std(0)", "results/test_bootstrap.py"),
    (
        "results/bootstrap.py",
        "np.sqrt(squares / (count - 1))",
        "np.sqrt(squares / len(draws))",
        "results/test_bootstrap.py",
    ),
    (
        "results/bootstrap.py",
        "np.where(undefined, -np.inf, draws)",
        "np.where(undefined, np.inf, draws)",
        "results/test_bootstrap.py",
    ),
    (
        "results/base.py",
        "np.log(self.nobs) * self.df_model",
        "np.log(self.nobs + 1) * self.df_model",
        "results",
    ),
    (
        "results/base.py",
        "np.clip(limits, self._view.low[:, None],",
        "np.clip(limits, -np.inf,",
        "results",
    ),
    ("results/base.py", "special.chdtrc(df, max", "special.chdtrc(df + 1, max", BBM),
    (
        "results/intervals.py",
        "np.maximum(size - z * error, observed)",
        "size - 2 * z * error",
        "results",
    ),
    (
        "results/intervals.py",
        '"completeness": observed / size',
        '"completeness": observed / upper',
        "results",
    ),
    ("results/tabular.py", "np.sign(counts - expected)", "np.sign(expected - counts)", LOGLINEAR),
    (
        "results/tabular.py",
        '1.0 if which == "mean" else self._fit.size[0, :, None]',
        '1.0 if which == "mean" else self.nobs',
        "results",
    ),
    (
        "results/pooling.py",
        "(count - 1) * (1 + np",
        "(count + 9) * (1 + np",
        "results/test_pooling.py",
    ),
    (
        "results/derived.py",
        "np.hypot(below[0], above[1])",
        "np.hypot(below[0], below[1])",
        "results/test_derived.py",
    ),
    ("results/text.py", r"[=+\-@]|[\t\r]", r"[=@]|[\t\r]", "results/test_summary.py"),
    (
        "models/closed_forms/model.py",
        "x11 * x11 <= x10 * x01",
        "2 * x11 * x11 <= x10 * x01",
        CLOSED,
    ),
    (
        "models/wolter.py",
        "self.shares[self.independent].sum()",
        "self.shares[self.independent].max()",
        "models/test_wolter.py",
    ),
    ("models/mb.py", "x01 * x01 / np.maximum", "x01 * (x01 + 1) / np.maximum", "models/two_lists"),
    ("models/bbm/dependence_test.py", "_ALIKE_LEVEL = 0.01", "_ALIKE_LEVEL = 0.5", BBM),
    ("models/bbm/structure.py", "reported - strata + 1", "reported - strata", BBM),
    ("models/bbm/moments.py", "ratio(c, 1 + alpha)", "ratio(c, 1 - alpha)", BBM),
    ("models/mtb/bayes.py", "1 / (size * (size + 1))", "1 / (size * size * size)", MTB),
    ("models/mtb/bayes.py", "np.sqrt(p1 * (1 - p1) / size)", "np.sqrt(p1 / size)", MTB),
    ("models/two_lists/adjustment.py", "4 * counts[..., 1] / n1", "4 * counts[..., 0] / n1", MTB),
    (
        "models/two_lists/hypergeometric.py",
        "overlap + 0.5 - mean",
        "overlap - mean",
        "models/two_lists",
    ),
    ("models/loglinear/likelihood.py", "captures / 3.5", "captures / 3", LOGLINEAR),
    (
        "models/loglinear/results.py",
        "upper[lost > alpha / 2]",
        "upper[lost > 4 * alpha]",
        LOGLINEAR,
    ),
    ("models/huggins/regression.py", "if share > 0.25:", "if share > 0.6:", HUGGINS),
    (
        "models/huggins/horvitz_thompson.py",
        "odds, odds * (1 + odds),",
        "odds, odds * odds,",
        HUGGINS,
    ),
    ("numerics/covariance.py", "weighted * missed]", "0 * weighted * missed]", MTB),
    ("numerics/fit.py", "groups) == 0] = np.nan", "groups) == 0] = 0", "models/mt"),
    (
        "data/records.py",
        "records.dropped = records.count_rows(incomplete)",
        "records.dropped = int(incomplete.sum())",
        "data/test_tabulation.py",
    ),
    ("data/table.py", "self.dropped + other.dropped,", "self.dropped,", "data/test_tabulation.py"),
    (
        "data/files/mark.py",
        "np.abs(counts[record, group])",
        "counts[record, group]",
        "data/files/test_mark.py",
    ),
    (
        "simulation/runner.py",
        "(lower <= truth) & (truth <= upper)",
        "(lower <= truth)",
        "simulation",
    ),
    (
        "simulation/runner.py",
        "mse_error / (2 * np.sqrt(mse))",
        "mse_error / np.sqrt(mse)",
        "simulation",
    ),
    ("planning.py", "margin / (1 + margin))", "margin / (1 - margin / 2))", "test_planning.py"),
    ("planning.py", "if overlap < 10:", "if overlap < 5:", "test_planning.py"),
    ("dependence.py", "0) / (1 + gamma)", "0)", "test_dependence.py"),
]


def survives(copy, file, right, wrong, tests):
    path = copy / "capturerecap" / file
    source = path.read_text("utf-8")
    if right not in source:
        raise SystemExit(f"{file} no longer has {right!r}. Update this list.")
    path.write_text(source.replace(right, wrong, 1), "utf-8")
    # Without the public data, as in a fresh clone.
    environment = os.environ | {"CAPTURERECAP_REFERENCE": "", "PYTHONDONTWRITEBYTECODE": "1"}
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-qx",
        "-m",
        "not sweep",
        "tests/test_small_formulas.py",
        f"tests/{tests}",
    ]
    done = subprocess.run(command, cwd=copy, env=environment, capture_output=True)
    path.write_text(source, "utf-8")
    if done.returncode > 1:
        raise SystemExit(done.stdout.decode())
    return done.returncode == 0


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
