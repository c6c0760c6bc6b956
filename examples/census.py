"""How often the hierarchy is strict, over random rank-2 qubit channels at 2 uses."""

import itertools
import sys

import qfisynth as qs

count = 4 if "--small" in sys.argv else 1000
table = qs.sweep("random", {"seed": range(count)}, uses=2)
rows = {(row["seed"], row["family"]): row for row in table}

for chain in ("par", "seq", "sup", "ico"), ("par", "swi"), ("seq", "swi"):
    # A gap counts only if the certified brackets do not meet.
    strict = sum(
        all(rows[seed, a]["upper"] < rows[seed, b]["lower"] for a, b in itertools.pairwise(chain))
        for seed in range(count)
    )
    print(f"{' < '.join(chain)}: {strict} of {count}")
