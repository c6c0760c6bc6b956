"""How often the 95% intervals hold the truth, for every kind of design.

Usage: intervals.py [REPEATS]
"""

import logging
import sys
from pathlib import Path

import numpy as np
from harness import header, isolated, row

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from coverage_runs import KINDS, runs_of


def tally(kind, repeats):
    logging.disable(logging.WARNING)
    runs = list(runs_of(kind, repeats))
    quiet = [run for run in runs if not run.warned]
    shares = [
        [run.held for run in quiet],
        [run.held for run in runs],
        [run.warned for run in runs if run.ordinary],
    ]
    return {"cells": [len(runs), *(f"{100 * np.mean(one):.1f}" for one in shares)]}


if __name__ == "__main__":
    header("Kind", "Estimates", "Unwarned", "All", "Warned")
    for kind in KINDS:
        found = isolated(tally, kind, int(sys.argv[1]) if sys.argv[1:] else 40)
        row(kind, *found.get("cells", [found.get("failed")]))
