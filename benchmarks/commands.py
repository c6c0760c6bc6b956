"""Wall time of whole commands, imports included. Usage: commands.py [OTHER_CHECKOUT]"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import header, row, spread, timed

DESIGN = "design amplitude_damping:p=0.5 -n 2 --family seq --out run"
SWEEP = "sweep amplitude_damping --vary p=0:1:101 -n 2 --out sweep.csv"
COMMANDS = {"design, first run": DESIGN, "design": DESIGN, "sweep": SWEEP}


def seconds_in(checkout):
    """Each command in turn, in a fresh folder and with a cold cache."""
    with tempfile.TemporaryDirectory() as folder:
        paths = {"NUMBA_CACHE_DIR": os.path.join(folder, "cache"), "PYTHONPATH": str(checkout)}
        options = {"cwd": folder, "env": os.environ | paths, "capture_output": True, "timeout": 300}
        commands = ([sys.executable, "-m", "qfisynth", *text.split()] for text in COMMANDS.values())
        return [timed(subprocess.run, words, check=True, **options)[1] for words in commands]


if __name__ == "__main__":
    checkouts = [Path(__file__).resolve().parents[1], *(Path(a).resolve() for a in sys.argv[1:])]
    rounds = [[seconds_in(checkout) for checkout in checkouts] for _ in range(2)]
    header("Command", "Seconds", *["The other checkout"] * len(sys.argv[1:]))
    for number, label in enumerate(COMMANDS):
        row(label, *(spread([run[number] for run in side]) for side in zip(*rounds, strict=True)))
