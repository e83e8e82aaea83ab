"""What an editor, help() and a type checker see of the formula functions and their results."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import jedi
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap.base.registry import MODELS
from capturerecap.formula.wrapping import parameter_entries
from capturerecap.storage import kind_of
from tests.cases import CASES
from tests.formula.generate import sources

ROOT = Path(cr.__file__).parents[1]
IMPORTS = "import capturerecap as cr\nimport capturerecap.formula.api as crf\n"


def test_the_generated_files_are_current():
    for path, text in sources().items():
        assert path.read_text("utf-8") == text, "Run python -m tests.formula.generate"


def test_every_model_is_exported_and_has_a_formula_function():
    assert sorted(MODELS) == crf.__all__ == dir(crf) == sorted({c.function for c in CASES.values()})
    for name, model in MODELS.items():
        assert getattr(cr, model.__name__) is model and model.__name__ in cr.__all__
        assert inspect.signature(getattr(crf, name)).return_annotation is model
        assert kind_of(model) == model.__name__
    with pytest.raises(AttributeError, match="There is no model 'm0'"):
        crf.m0  # noqa: B018


@pytest.mark.parametrize("name", MODELS)
def test_help_gives_the_meaning_of_every_keyword(name):
    function, model = getattr(crf, name), MODELS[name]
    entries, names = parameter_entries(function.__doc__), inspect.signature(function).parameters
    counts = 3 if model is cr.Darroch else 1
    assert set(entries) == set(names) >= set(list(inspect.signature(model).parameters)[counts:])
    for entry in entries.values():
        assert "\n    " in entry and "\n    As in" not in entry


@pytest.mark.parametrize("name", MODELS)
def test_fit_and_from_formula_name_their_arguments(name):
    model = MODELS[name]
    own = {"mt": {"k", "delta"}, "mtb": {"k", "delta", "phi_range"}}.get(name, set())
    assert set(inspect.signature(model.fit).parameters) >= {
        *("method", "start_params", "maxiter", "disp"),
        *own,
        *(keyword for method in model.methods.values() for keyword in method.keywords),
    }
    expected = {"formula", "data", "subset", "eval_env"}
    if name != "pes":
        expected |= {"freq_weights", "missing", "id"}
    if name not in ("pes", "zero_truncated"):
        expected |= {"source", "lists"}
    if name == "huggins":
        expected |= {"slopes", "behavior", "time"}
    assert set(inspect.signature(model.from_formula).parameters) >= expected


@pytest.mark.parametrize(
    ("keyword", "message"),
    [
        ("within", "within= does not apply to Petersen. It has no options."),
        ("freq_weight", "freq_weights"),
        ("weights", "freq_weights="),
    ],
)
def test_a_keyword_that_does_not_apply_is_explained(keyword, message):
    with pytest.raises(TypeError, match=message):
        CASES["petersen"].model(**{keyword: "sex"})


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("crf.", set(MODELS)),
        ("crf.bbm('~ s', df, ind", {"independent="}),
        ("crf.bbm('~ s', df).fit().", {"summary", "get_population", "test_dependence", "bounds"}),
        ("crf.huggins('~ s', df).fit().", {"population", "wald_test_terms"}),
        ("crf.latent_class('~ s', df).fit().", {"diagnostics", "quantiles"}),
    ],
)
def test_an_editor_completes(typed, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(jedi.settings, "cache_directory", str(tmp_path))
    script = jedi.Script(
        IMPORTS + typed, project=jedi.Project(ROOT), environment=jedi.InterpreterEnvironment()
    )
    assert {completion.name for completion in script.complete()} >= expected


RIGHT = """
df = cr.datasets.child_deaths()
results = crf.bbm("~ stratum", df, independent="Female", missing="drop").fit("mme")
print(results.summary(alpha=0.1), results.test_dependence().pvalue, results.population)
results.save("fit.pickle")
crf.mtb("~ stratum", df).fit("bayes", phi_range=(0.5, 2)).quantiles([0.5])
crf.mt("~ stratum", df, design=cr.Design("w")).fit([100, 0.5, 0.5], "bfgs", gtol=1e-6)
crf.loglinear("~ stratum", df, interactions="a:b").select().best().get_population(method="log")
crf.latent_class("~ 1", df, classes=3).fit(rng=1).diagnostics
crf.huggins("~ age", df, slopes="list").fit().wald_test_terms()
cr.Chapman([17, 38, 82]).fit().bootstrap(100, rng=1).get_population(method="percentile")
cr.pool([results, results], by="stratum")
results.model.table.strata, results.fit_rates("~ stratum").get_rate_ratios()
"""
WRONG = {
    'crf.bmb("~ stratum", df)': "attr-defined",
    'crf.bbm("~ stratum", df, indepndent="Female")': "call-arg",
    'crf.bbm("~ stratum", df, missing="dorp")': "arg-type",
    'crf.bbm("~ stratum", df).fit().sumary()': "attr-defined",
    'crf.bbm("~ stratum", df).fit("mmle")': "arg-type",
    'crf.mt("~ stratum", df).fit().test_dependence()': "attr-defined",
    "results.model.tabel": "attr-defined",
    'results.get_rate(1000, variation="posson")': "arg-type",
    'results.get_population(method="wlad")': "arg-type",
}


@pytest.mark.sweep
def test_mypy_accepts_right_calls_and_flags_wrong_ones(tmp_path):
    lines = [*(IMPORTS + RIGHT).splitlines(), *WRONG]
    (script := tmp_path / "script.py").write_text("\n".join(lines))
    options = ["--follow-imports=silent", f"--cache-dir={tmp_path}"]
    report = subprocess.run(
        [sys.executable, "-m", "mypy", *options, script], capture_output=True, text=True, cwd=ROOT
    ).stdout
    errors = re.findall(r"script.py:(\d+): error: .*\[([a-z-]+)\]$", report, re.M)
    assert {lines[int(number) - 1]: code for number, code in errors} == WRONG, report
