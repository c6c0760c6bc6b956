"""Par from the symmetric state that is best for a readout of single qubits.

The state of greatest QFI has a few sharp peaks, and one axis for all probes reads it poorly. A
smooth, spin-squeezed one measures far more. Where there is little noise, a GHZ state does.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.optimize import minimize
from scipy.special import softmax

from optimize.algorithm import symmetric_qfi
from optimize.linalg import Array
from optimize.optimum import Populations, populations_of
from synth.candidate import Candidate
from synth.constructions.symmetric import symmetric_candidate
from synth.front import Front
from synth.pool import Pool
from synth.problem import Problem
from synth.readout.symmetric import mid_fringe, pair_fisher, symmetric_readout

_DEGREE = 4  # of ln(population) in the number of ones; a higher one gains under 0.5%


def run(problem: Problem, pool: Pool, front: Front) -> Iterator[Candidate]:
    """Yield a GHZ state and a squeezed state, each with its readout."""
    optimal = populations_of(problem.optimum)
    if optimal is None or problem.budget.coupling_map is not None:
        return
    channel = problem.channel
    readout = mid_fringe(optimal, channel)
    # The two ends, in which all probes agree, are free to stand out.
    smooth = chebvander(np.linspace(-1, 1, problem.uses + 1), _DEGREE)[:, 1:]
    shapes = np.hstack([smooth, np.eye(problem.uses + 1)[:, [0, -1]]])

    def state(coefficients: Array) -> Populations:
        return optimal._replace(shares=tuple(softmax(shapes @ coefficients).tolist()))

    def loss(coefficients: Array) -> float:
        return -pair_fisher(state(coefficients), channel, readout) / (problem.optimum.upper or 1)

    def watch(coefficients: Array) -> None:
        if pool.ended():
            raise StopIteration

    fit = minimize(loss, np.zeros(_DEGREE + 2), callback=watch, options={"eps": 1e-5, "gtol": 1e-3})
    ghz = optimal._replace(shares=(0.5, *[0.0] * (problem.uses - 1), 0.5))
    for populations in ghz, state(fit.x):
        candidate = symmetric_candidate(problem, populations, symmetric_qfi(channel, populations))
        read = symmetric_readout(populations, channel, dynamic=problem.dynamic)
        strategy = candidate.strategy.with_readout(read.gates)
        yield replace(candidate, strategy=strategy, readout_method=read.method, fisher=read.fisher)
