"""How often an estimate is far off without a warning, and how often a good one is warned of."""

import logging

import numpy as np
from harness import header, isolated, row

import qfisynth as qs

SHOTS, RUNS = 10_000, 10
OFFSETS = np.linspace(-0.1, 0.1, 21)


def tally(channel):
    logging.disable(logging.WARNING)
    made, off, warned = qs.design(channel, 2), [], []
    for index, truth in enumerate(channel.phi + OFFSETS):
        for run in range(RUNS):
            estimate = made.estimate(made.simulate(SHOTS, phi=truth, seed=RUNS * index + run))
            off.append(abs(estimate.phi - truth) > 5 * estimate.standard_error)
            warned.append(bool(estimate.warnings))
    return {"off": off, "warned": warned}


if __name__ == "__main__":
    header("Channel", "Estimates", "5 errors off", "Off and not warned of", "Good but warned of")
    for name, channels in [
        ("damping", [qs.channels.amplitude_damping(0.5)]),
        ("random, seeds 0 to 29", map(qs.channels.random, range(30))),
    ]:
        runs = [isolated(tally, channel) for channel in channels]
        off, warned = (np.concatenate([run[key] for run in runs]) for key in ("off", "warned"))
        row(name, len(off), off.sum(), (off & ~warned).sum(), (~off & warned).sum())
