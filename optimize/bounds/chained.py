"""This is the chained bound of Kurdziałek, Albarelli and Demkowicz-Dobrzański, arXiv:2410.01881.

Whatever the first uses leave has a purification of QFI at most F, so a qubit with ψ = |0⟩ and
ψ' = (√F/2)|1⟩ can stand for it. The optimum of that qubit and some more uses bounds them all. An
environment is handed to the strategy between the blocks, and stays hidden within them.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from optimize.algorithm import MOST_USES, memory_needed, optimum_of, solved
from optimize.bounds.renewal import with_split_renewal
from optimize.channel import Dynamics
from optimize.channel.dynamics import period_of
from optimize.channel.run import Run
from optimize.channel.symmetry import Frame, covariant
from optimize.families import combs

# Bytes of the SDPs of the exact start and of a block: about two seconds, and a fifth of one.
_EXACT_MEMORY, _BLOCK_MEMORY = 5e7, 1.2e7
_LONGEST_START, _LONGEST_BLOCK = 8, 4
_WIDTH = 1e-7  # only the upper end is used, so a wider bracket just loosens the bound a little
_STEPS, _LEAPS = 16, 12  # blocks that are solved one by one, and solves for all the rest


def chain(channel: Dynamics, uses: int) -> list[tuple[int, float]]:
    """Return numbers of uses that the chain reaches, each with its bound on them."""
    if uses <= MOST_USES and memory_needed(channel, uses, "seq") < _EXACT_MEMORY:
        return [(uses, optimum_of(channel, uses).upper)]
    start, block = _lengths(channel)
    done, period = min(start, uses), period_of(channel)
    qfi = _extended(channel, 0.0, 0, done) if done else 0.0
    for _ in range(_STEPS if block else 0):
        if more := min(block, uses - done):
            done, qfi = done + more, _extended(channel, qfi, done % period, more)
    if not block or block % period or uses - done < block:
        return [(done, qfi)]
    return [(done, qfi), _leapt(channel, done, qfi, uses, block)]


def _leapt(channel: Dynamics, done: int, qfi: float, uses: int, block: int) -> tuple[int, float]:
    """What a block adds never falls as F grows. So one solve at a later F bounds many blocks."""
    gain = block * qfi / done
    for left in range(_LEAPS, 0, -1):
        if (most := (uses - done) // block) and gain > 0:
            wanted = math.ceil(done * ((uses / done) ** (1 / left) - 1) / block)
            later = qfi + 1.1 * gain * (min(wanted, most) - 1)
            gain = _extended(channel, later, done % period_of(channel), block) - later
            blocks = min(most, 1 + int((later - qfi) / gain)) if gain > 0 else 0
            done, qfi = done + blocks * block, qfi + blocks * gain
    return done, qfi


@lru_cache(maxsize=8)
def _lengths(channel: Dynamics) -> tuple[int, int]:
    """Return the lengths of the exact start and of a block.

    Either is zero if no SDP is cheap enough.
    """

    def longest(most: int, fits: Callable[[int], bool]) -> int:
        return len(list(itertools.takewhile(fits, range(1, most + 1))))

    def cost(qfi: float, uses: int) -> float:
        phases = range(period_of(channel) if qfi else 1)
        return max(combs.memory(_block(channel, qfi, k, uses), superposed=False) for k in phases)

    block = longest(_LONGEST_BLOCK, lambda uses: cost(1.0, uses) < _BLOCK_MEMORY)
    start = longest(_LONGEST_START, lambda uses: cost(0.0, uses) < _EXACT_MEMORY)
    return start, block - block % period_of(channel) or block


@lru_cache(maxsize=256)
def _extended(channel: Dynamics, qfi: float, phase: int, uses: int) -> float:
    run = _block(channel, qfi, phase, uses)
    program = combs.formulate(run, superposed=False).program
    bracket = solved(program, "auto", run.scale > 0, "the chained bound", _WIDTH, 1e-4)[0]
    return 4 * run.scale**2 * bracket.upper * (1 + run.margin)


@lru_cache(maxsize=8)
def _one_period(channel: Dynamics) -> Run:
    """With an environment, symmetry is looked for later, once a block's ends are open."""
    return Run.of(
        with_split_renewal(channel), period_of(channel), reduce=channel.environment is None
    )


def _block(channel: Dynamics, qfi: float, phase: int, uses: int) -> Run:
    """Return the uses from a place in the period on, after a qubit of this QFI if any led."""
    remembers, later = channel.environment is not None, bool(qfi or phase)
    whole = _one_period(channel)
    frames, start = replace(whole, uses=phase + uses).slots[phase:], whole.start
    if remembers:
        frames[-1] = _opened(frames[-1], after=True)
        if later:
            frames[0], start = _opened(frames[0], after=False), np.ones((1, 1))
        frames = [covariant(frame) or frame for frame in frames]
    if later:
        jet = np.eye(2, dtype=frames[0].jet.dtype).reshape(2, 1, 2, 1)
        frames.insert(0, Frame.of(jet, math.sqrt(qfi) / 2, whole.field))
    return Run.joining(frames, len(frames), start)


def _opened(frame: Frame, after: bool) -> Frame:
    """Make the environment part of the output, or of the input."""
    source, target = (4, 2) if after else (5, 1)
    shape = list(frame.jet.shape)
    shape[target], shape[source] = shape[target] * shape[source], 1
    jet = np.moveaxis(frame.jet, source, target).reshape(shape)
    return replace(Frame.of(jet, frame.scale), leak=frame.leak)
