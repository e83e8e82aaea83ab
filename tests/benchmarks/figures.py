"""Regenerate docs/figures: python -m tests.benchmarks.figures. It needs Chromium."""

import doctest
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

from tests.benchmarks.pages import DOCS
from tests.test_docs import PAGES, blocks

if __name__ == "__main__":
    plt.switch_backend("agg")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for page in PAGES:
            exec(doctest.script_from_examples("\n".join(blocks(page, "pycon"))), {})
            plt.close("all")
        screenshot = ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=780,975"]
        subprocess.run(
            ["chromium", *screenshot, "--screenshot=report.png", "report.html"], check=True
        )
        for image in Path().glob("*.png"):
            shutil.copy(image, DOCS / "figures")
        os.chdir(DOCS)
