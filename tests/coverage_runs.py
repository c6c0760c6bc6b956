"""Seeded estimates for every kind of design, which a test and a benchmark both count."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

import qfisynth as qs

SAMPLES = Path(__file__).parent / "samples"
SHOTS = 30, 1000, 10**6
MOST_SINGLE = 2000  # shots, where each is drawn on its own


def two_rates(rates):
    x, z = rates
    if min(x, z, 1 - x - z) < 0:
        raise ValueError("not a channel")
    return [(1 - x - z) ** 0.5 * np.eye(2), x**0.5 * np.eye(2)[::-1], z**0.5 * np.diag([1, -1])]


def _saved(name):
    return cache(lambda: qs.load_design(SAMPLES / name))


def _made(channel, uses=1, family="seq", **options):
    return cache(lambda: qs.design(channel, uses, family, effort=0.05, **options))


DAMPING, RATE = qs.channels.amplitude_damping(0.3), qs.channels.amplitude_damping(0.1, estimate="p")
# Each has the share of the repeats that it can afford.
KINDS = {
    "plain": (_saved("design-v1"), 1),
    "a rate": (_made(RATE), 1),
    "a rate under errors": (_made(RATE, errors=qs.Errors(readout=0.02)), 1),
    "a spread": (_made(DAMPING, spread=0.3), 1),
    "a SWITCH": (_saved("design-v4"), 1),
    "memory": (_saved("design-v2/memory"), 1),
    "a wide Par state": (_made(DAMPING, 12, "par"), 0.2),
    "a device": (_saved("design-v2/device"), 0.5),
    "drift": (_saved("design-v3-drift"), 0.1),
    "a prior": (_made(DAMPING, prior=stats.uniform(0.4, 1.2)), 0.5),
    "two rates": (_made(qs.Channel.from_function(two_rates, phi=[0.1, 0.2])), 0.1),
    "dynamic": (_saved("design-v3-dynamic"), 1),
    "dynamic, with many bits": (_made(DAMPING, 12, dynamic=True), 0.025),
}


class Run(NamedTuple):
    ordinary: bool
    shots: int
    warned: bool
    held: float


def truths(design):
    """Yield the working point, and values halfway to, near and at each end of the window."""
    centre, window = np.array(design.channel.phi), np.array(design.window)
    yield centre, True
    for end in window.T:
        end = np.where(np.arange(centre.size) == 0, end, centre).reshape(centre.shape)
        for share in 0.5, 0.97, 1 - 1e-9:
            yield centre + share * (end - centre), False


def jobs(design, truth, shots, count, rng):
    """Draw many jobs from one simulation, where its outcomes are few enough to list."""
    if design.uses > 10:
        seeds = rng.integers(10**6, size=count).tolist()
        return [design.simulate(min(shots, MOST_SINGLE), phi=truth, seed=seed) for seed in seeds]
    whole = design.simulate(10**12, phi=truth)
    rows = whole if isinstance(whole, list) else [whole]

    def drawn(row):
        chances = np.array([*row.values()]) / sum(row.values())
        return dict(zip(row, rng.multinomial(shots // len(rows), chances).tolist(), strict=True))

    return [[*map(drawn, rows)] if rows is whole else drawn(whole) for _ in range(count)]


def runs_of(kind, repeats):
    make, share = KINDS[kind]
    design, rng = make(), np.random.default_rng(0)
    due = 0.5
    for truth, centred in truths(design):
        for shots in SHOTS:
            ordinary = centred and shots > 30
            count, due = divmod(due + share * repeats * (1 + 2 * ordinary), 1)
            for counts in jobs(design, truth.tolist(), shots, int(count), rng) if count else ():
                found = design.estimate(counts)
                low, high = np.array(found.interval).T
                # On a device, the warning of a bias comes with an interval that allows for it.
                warned = any("the bias from drift" not in text for text in found.warnings)
                yield Run(ordinary, shots, warned, np.mean((low <= truth) & (truth <= high)))
