"""Rerun one paper's tables, and write them into its page: python -m tests.benchmarks.papers PAGE"""

import sys
import warnings

import capturerecap as cr
from tests.benchmarks.pages import regenerate
from tests.benchmarks.papers.pages import PAPERS

if len(sys.argv) < 2 or sys.argv[1] not in PAPERS:
    raise SystemExit(f"Name a paper: {', '.join(PAPERS)}.")
# The tables count what these warn of.
warnings.simplefilter("ignore", cr.IdentifiabilityWarning)
warnings.simplefilter("ignore", cr.AssumptionWarning)
paper = PAPERS[sys.argv[1]]
regenerate(f"papers/{sys.argv[1]}.md", [*paper.QUICK, *paper.SIMULATED], sys.argv[2:])
