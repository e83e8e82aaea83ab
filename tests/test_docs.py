"""The manual's examples run, and the package keeps the shape that the manual describes."""

import ast
import doctest
import re
import runpy
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import capturerecap as cr
from capturerecap.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "(?:pycon|console)")], ids=lambda p: p.name
)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(
        "\n".join(blocks(page, "pycon")), {}, page.name, None, 0
    )
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test).failed == 0
    plt.close("all")
    cr.datasets.child_deaths().to_csv("deaths.csv", index=False)
    for line in "".join(blocks(page, "console")).splitlines():
        assert main(shlex.split(line.removeprefix("$ capturerecap"))) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve_and_no_example_escapes_the_tests(page):
    text = page.read_text("utf-8")
    assert all((page.parent / target).exists() for target in re.findall(r"\]\(([^)#]+)", text))
    assert not blocks(page, "python")


def test_the_readmes_command_prints_both_summaries(capsys):
    runpy.run_path(str(ROOT / shlex.split(blocks(PAGES[0], "sh")[0])[-1]))
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("BBM-DRS, Model I", "268.4", "Model Mtb", "199.8"))


def test_imports_point_one_way():
    helpers = {"checks", "exceptions", "extras", "messages", "parallel", "storage"}
    layers = ["estimation", "data", "results", "models"]
    for depth, layer in enumerate(layers):
        for path in (ROOT / "capturerecap" / layer).rglob("*.py"):
            imported = set()
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                    imported |= {prefix + alias.name for alias in node.names}
            ours = {name.split(".")[1] for name in imported if name.startswith("capturerecap.")}
            assert ours <= set(layers[: depth + 1]) | (helpers if depth else set()), path
            assert depth or not {name.split(".")[0] for name in imported} & {
                "pandas",
                "statsmodels",
            }
