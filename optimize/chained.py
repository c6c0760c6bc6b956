"""The chained bound on Seq (Kurdziałek, Albarelli and Demkowicz-Dobrzański, arXiv:2410.01881).

Whatever the first uses leave has a purification of QFI at most F, so a qubit with ψ = |0⟩ and
ψ' = (√F/2)|1⟩ can stand for it. The optimum of that qubit and some more uses bounds them all.
"""

import itertools
import math
from functools import lru_cache

import numpy as np

from optimize.algorithm import memory_needed, optimal_qfi, solved
from optimize.channel import Channel
from optimize.channel.symmetry import Frame, Sector, find_frame
from optimize.families.combs import sequence_program
from optimize.machine import blas_threads

# Bytes of the SDPs of the exact start and of a block: about two seconds, and a fifth of one.
_EXACT_MEMORY, _BLOCK_MEMORY = 1e8, 1.5e7
_LONGEST_START, _LONGEST_BLOCK = 6, 4
_MOST_BLOCKS = 24  # after these, a block is hardly tighter than the same uses one by one


@lru_cache(maxsize=8)
def _lengths(channel: Channel) -> tuple[int, int]:
    """Those of the exact start and of a block. Either is zero if no SDP is cheap enough."""

    def longest(most: int, memory: float) -> int:
        fits = (memory_needed(channel, n, "seq") < memory for n in range(1, most + 1))
        return sum(itertools.takewhile(bool, fits))

    return longest(_LONGEST_START, _EXACT_MEMORY), max(
        0, longest(_LONGEST_BLOCK + 1, _BLOCK_MEMORY) - 1
    )


@lru_cache(maxsize=64)
def _exact(channel: Channel, uses: int) -> float:
    return optimal_qfi(channel, uses).upper


@lru_cache(maxsize=256)
def _extended(channel: Channel, qfi: float, uses: int) -> float:
    frame = find_frame(channel, reduce=True)
    jet = np.eye(2, dtype=frame.jet.dtype).reshape(2, 1, 2, 1)
    whole = Sector(np.arange(2), np.arange(1), 0.0)
    past = Frame(
        jet, math.sqrt(qfi) / 2, frame.field, np.eye(1), np.eye(2), (np.arange(1),), (whole,)
    )
    with blas_threads(1):
        program, scale = sequence_program([past, *[frame] * uses])
        bracket = solved(program, "auto", True, "the chained bound")[0]
    return 4 * scale**2 * bracket.upper * (1 + 1e-12 + 10 * uses * frame.leak)


def chain(channel: Channel, uses: int) -> tuple[int, float]:
    """As many of the uses as the chain reaches, and its bound on them."""
    start, block = _lengths(channel)
    done = min(start, uses)
    qfi = _exact(channel, done) if done else 0.0
    for _ in range(_MOST_BLOCKS if block and qfi else 0):
        if done < uses:
            more = min(block, uses - done)
            done, qfi = done + more, _extended(channel, qfi, more)
    return done, qfi
