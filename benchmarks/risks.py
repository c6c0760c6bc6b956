"""Priors and several parameters. Usage: risks.py [PART ...]

The parts are circuits and fields.
"""

import logging
import sys

import numpy as np
from harness import header, row, timed
from scipy import stats

import qfisynth as qs

SPIN, FLIP = np.diag([0.5, -0.5]), np.eye(2)[::-1]
DECAY = np.array([[[1, 0], [0, 0.3**0.5]], [[0, 0.7**0.5], [0, 0]]])
FLIPPED = qs.Channel.from_noise(np.concatenate([DECAY, DECAY @ FLIP]) / 2**0.5, SPIN)
DAMPING = qs.channels.amplitude_damping(0.5)
CUT = {"prior": stats.truncnorm(-np.pi / 2, np.pi / 2, 0, 2)}
NORMAL, FLAT = (
    {"prior": stats.norm(1, 0.5)},
    {"prior": stats.uniform(-np.pi, 2 * np.pi), "cost": "periodic"},
)
CASES = {
    "flip and decay, cut normal": (FLIPPED, CUT, ("par", "seq", "sup")),
    "damping, normal": (DAMPING, NORMAL, ("par", "seq", "sup")),
    "damping, flat, periodic": (DAMPING, FLAT, ("par", "seq")),
}
FIELD = 0.5, 0.5, 0.5**0.5
SEVERAL = {
    "field, t = 3": (qs.channels.field(*FIELD, t=3), 2),
    "field, t = 0.1, damping 0.67": (qs.channels.field(*FIELD, t=0.1, damping=0.67), 2),
    "phase and contrast": (
        qs.Channel.from_function(
            lambda v: [
                np.sqrt((1 + s * v[1]) / 2) * np.diag([1, s * np.exp(1j * v[0])]) for s in (1, -1)
            ],
            phi=[0.3, 0.438],
        ),
        1,
    ),
}


def circuits():
    header(
        "Case",
        "Family",
        "Least risk",
        "Circuit",
        "Share of the reduction",
        "Ramsey",
        "CNOTs",
        "Aer differs by",
        "Seconds",
    )
    for name, (channel, options, families) in CASES.items():
        for family in families:
            made, seconds = timed(qs.design, channel, 2, family, **options)
            report = made.report()
            before, least = report["prior_cost"], report["optimal_risk_lower"]
            risks = (
                f"{risk:.6f}"
                for risk in (
                    least,
                    made.risk,
                    (before - made.risk) / (before - least),
                    report["baselines"]["ramsey"],
                )
            )
            row(
                name,
                family,
                *risks,
                f"{made.cnots} + {made.readout_cnots}",
                f"{abs(report['aer_risk'] / made.risk - 1):.0e}",
                seconds,
            )


def fields(runs=200, shots=100_000):
    titles = "Bound", "Circuit", "Split shots", "Ramsey", "CNOTs", "Aer differs by", "Seconds"
    header(
        "Channel",
        *titles,
        "Squared error over its prediction",
        f"Regions that hold the truth, of {runs}",
        "Warned",
    )
    for name, (channel, uses) in SEVERAL.items():
        made, seconds = timed(qs.design, channel, uses)
        report, risk = made.report(), np.trace(np.linalg.inv(made.fisher_information()))
        found = [made.estimate(made.simulate(shots, seed=seed)) for seed in range(runs)]
        error = np.mean([((one.phi - channel.phi) ** 2).sum() for one in found]) * shots / made.risk
        risks = (
            report["optimal_risk_lower"],
            made.risk,
            *map(report["baselines"].get, ("split", "ramsey")),
        )
        row(
            name,
            *(f"{value or np.inf:.7g}" for value in risks),
            f"{made.cnots} + {made.readout_cnots}",
            f"{abs(risk / made.risk - 1):.0e}",
            seconds,
            float(error),
            sum(one.contains(channel.phi) for one in found),
            sum(bool(one.warnings) for one in found),
        )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for part in sys.argv[1:] or ["circuits", "fields"]:
        globals()[part]()
