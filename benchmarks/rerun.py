"""Run every table of the benchmarks page, and write it there. Usage: rerun.py [PATTERN]

A table follows a comment that holds its command. PATTERN is a regular expression that picks
commands. Those marked `untimed` take one core each, and so run two at a time.
"""

import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness import timed

HERE = Path(__file__).resolve().parent
PAGE = HERE.parent / "docs" / "reference" / "benchmarks.md"
TABLE = r"(<!-- (?:untimed: )?{} -->\n)(?:\n(?:\|.*\n)+)*"
LIMIT = 1800  # seconds for one command


def measured(command):
    words = [sys.executable, *command.split()]
    try:
        run, seconds = timed(
            subprocess.run, words, cwd=HERE, capture_output=True, text=True, timeout=LIMIT
        )
    except subprocess.TimeoutExpired:
        return print(f"{command}: over {LIMIT} s", flush=True)
    print(f"{command}: {seconds:.0f} s", run.stderr[-1500:] * bool(run.returncode), flush=True)
    return None if run.returncode else run.stdout


def written(command, tables):
    if tables:
        pattern, text = TABLE.format(re.escape(command)), PAGE.read_text("utf-8")
        PAGE.write_text(re.sub(pattern, lambda found: found[1] + tables, text), "utf-8")
    return bool(tables)


if __name__ == "__main__":
    listed = re.findall(r"<!-- (untimed: )?(\w+\.py.*?) -->", PAGE.read_text("utf-8"))
    picked = [one for one in listed if re.search("".join(sys.argv[1:]), one[1])]
    done = [written(command, measured(command)) for untimed, command in picked if not untimed]
    paired = [command for untimed, command in picked if untimed]
    with ThreadPoolExecutor(2) as pool:
        done += map(written, paired, pool.map(measured, paired))
    sys.exit(not all(done))
