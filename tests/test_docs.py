"""The manual's examples run, and the package keeps the shape that the manual describes."""

import doctest
import os
import pickle
import re
import runpy
import shlex
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pytest

import capturerecap as cr
import capturerecap.formula.api as crf
from capturerecap import storage
from capturerecap.base.registry import MODELS
from capturerecap.cli import main
from tests.cases import CASES, DATA_OPTIONS
from tests.helpers import ours_allowed

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "(?:pycon|console)")], ids=lambda p: p.name
)
def test_examples(page, tmp_path, monkeypatch):
    if "import splink" in page.read_text("utf-8") and not os.environ.get("REQUIRE_SPLINK"):
        pytest.importorskip("splink", minversion="5")
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(
        "\n".join(blocks(page, "pycon")), {}, page.name, None, 0
    )
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test).failed == 0
    plt.close("all")
    shown = set(re.findall(r"figures/(\w+\.png)", page.read_text("utf-8"))) - {"report.png"}
    assert shown == {path.name for path in tmp_path.glob("*.png")}
    cr.datasets.child_deaths().to_csv("deaths.csv", index=False)
    for line in "".join(blocks(page, "console")).splitlines():
        assert main(shlex.split(line.removeprefix("$ capturerecap"))) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve_and_no_example_escapes_the_tests(page):
    text = page.read_text("utf-8")
    assert all((page.parent / target).exists() for target in re.findall(r"\]\(([^)#]+)", text))
    assert not blocks(page, "python")


def test_the_readmes_command_prints_both_summaries(capsys):
    with pytest.warns(cr.AssumptionWarning, match="default adjustment"):
        runpy.run_path(str(ROOT / shlex.split(blocks(PAGES[0], "sh")[0].splitlines()[0])[-1]))
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("BBM-DRS, Model I", "268.4", "Model Mtb", "199.8"))


def test_the_worked_model_is_short_and_gets_everything(tmp_path, capsys):
    (code,) = blocks(ROOT / "docs" / "contributing.md", "py")
    assert len(code.splitlines()) < 60
    with mock.patch.dict(MODELS), mock.patch.dict(storage._CLASSES):
        (tmp_path / "equal_lists.py").write_text(code)
        runpy.run_path(str(tmp_path / "equal_lists.py"))
        results = crf.equal_lists("~ stratum", cr.datasets.meadow_voles()).fit()
        expected = crf.loglinear("~ stratum", cr.datasets.meadow_voles(), time=False).fit()
        np.testing.assert_allclose(
            results.population, expected.get_population(method="profile"), rtol=1e-4
        )
        assert cr.compare({"ours": results, "theirs": expected})["likelihood"].nunique() == 1
        assert results.aic == pytest.approx(expected.aic)
        assert str(pickle.loads(pickle.dumps(results)).summary()) == str(results.summary())
        assert results.bootstrap(5, rng=0).draws.shape == (5, 3)
        cr.datasets.meadow_voles().to_csv(file := tmp_path / "voles.csv", index=False)
        assert main(["fit", str(file), "~ stratum", "--model", "equal_lists"]) == 0
        assert capsys.readouterr().out == f"{results.summary()}\n"
        case = CASES["mt"]
        for option in ("design", "linkage"):
            keywords = {"formula": case.formula, "data": case.data, **DATA_OPTIONS[option]}
            with ours_allowed():
                ours = crf.equal_lists(**keywords).fit().population
                theirs = crf.loglinear(**keywords, time=False).fit().population
            columns = ["estimate", "std_err"]
            np.testing.assert_allclose(ours[columns], theirs[columns], rtol=1e-3)


def test_every_page_is_in_the_contents_and_every_public_name_in_the_reference():
    contents = re.split(r"[\s<>]+", (ROOT / "docs" / "index.md").read_text("utf-8"))
    names = {page.relative_to(ROOT / "docs").with_suffix("").as_posix() for page in PAGES[1:]}
    assert names - set(contents) == {"index"}
    listed = re.findall(r"~capturerecap\.(\S+)", (ROOT / "docs" / "api.md").read_text("utf-8"))
    classes = [
        method.results_class or model.results_class
        for model in MODELS.values()
        for method in model.methods.values()
    ]
    wanted = {f"{cls.__module__.removeprefix('capturerecap.')}.{cls.__name__}" for cls in classes}
    assert wanted | {*cr.__all__, *(f"formula.api.{name}" for name in crf.__all__)} <= set(listed)
