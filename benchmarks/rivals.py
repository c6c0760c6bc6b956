"""What a design measures, beside its best plain rival. All informations are for each use."""

import logging

from harness import header, isolated, row

import qfisynth as qs
from circuits.contenders import ideal_baselines
from qfisynth._reports.comparison import TITLES, comparison
from qfisynth._results.design import baselines_of, with_its_readout

WHOLE = {"measured": True, "tolerance": 1e-2}
CASES = {
    "Seq, 2 uses": (0.5, 2, {}),
    **{f"Seq, {n} uses, measured": (0.5, n, WHOLE) for n in (3, 4)},
    "Par, 4 uses, measured": (0.5, 4, {"family": "par", **WHOLE}),
    **{f"Sup, {n} uses, measured": (0.5, n, {"family": "sup", **WHOLE}) for n in (2, 3, 4)},
    "dynamic, 8 uses": (0.5, 8, {"dynamic": True}),
    "dynamic, 1,000 uses, damping 0.25": (0.25, 1000, {"dynamic": True}),
}


def compared(name):
    logging.disable(logging.WARNING)
    p, uses, options = CASES[name]
    made = qs.design(qs.channels.amplitude_damping(p), uses, **options)
    fisher, rivals = with_its_readout(made).readout.fisher, baselines_of(made)
    found = comparison(fisher, rivals)
    plain = ideal_baselines(made.channel, uses, "seq")
    lone = max(plain[key] for key in ("ramsey", "repetition", "echo"))
    values = fisher, rivals["ramsey"], lone, rivals[found["best_baseline"]]
    cells = [made.total_cnots, *(f"{value / uses:.3f}" for value in values)]
    return {"cells": [*cells, TITLES[found["best_baseline"]], f"{found['gain_on_best']:.2f}"]}


if __name__ == "__main__":
    header("Design", "CNOTs", "Measured", "Ramsey", "Best train", "Best rival", "Which", "Gain")
    for name in CASES:
        found = isolated(compared, name)
        row(name, *found.get("cells", [found.get("failed")]))
