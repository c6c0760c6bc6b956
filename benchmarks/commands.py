"""Wall time of whole commands, imports included."""

import os
import subprocess
import sys
import tempfile

from harness import header, row, timed

DESIGN = "design amplitude_damping:p=0.5 -n 2 --family seq --out run"
SWEEP = "sweep amplitude_damping --vary p=0:1:101 -n 2 --out sweep.csv"

if __name__ == "__main__":
    header("Command", "Seconds")
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, "NUMBA_CACHE_DIR": os.path.join(folder, "cache")}
        for label, command in ("design, first run", DESIGN), ("design", DESIGN), ("sweep", SWEEP):
            arguments = [sys.executable, "-m", "qfisynth", *command.split()]
            options = {"cwd": folder, "env": environment, "capture_output": True, "timeout": 300}
            row(label, timed(subprocess.run, arguments, check=True, **options)[1])
