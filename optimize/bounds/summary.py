"""This gathers all upper bounds on a channel."""

import logging
import math
from collections.abc import Callable
from dataclasses import InitVar, dataclass
from functools import cached_property, partial

import numpy as np

from optimize.bounds.attained import attained
from optimize.bounds.chained import chain
from optimize.bounds.closed import closed_forms, iterative, recursion
from optimize.bounds.renewal import with_split_renewal
from optimize.bounds.tradeoff import TradeOff
from optimize.channel import Dynamics, require_channel
from optimize.channel.dynamics import caveats_of, period_of
from optimize.errors import InputError, whole_number
from optimize.machine import blas_threads

_log = logging.getLogger("qfisynth")
_MANY_ENTRIES = 10  # each takes some tenths of a second
_MEMORY_NOTE = (
    "these bounds hand the environment to the strategy between uses, or between blocks of them, "
    "so they may be far from reachable, and the true scaling may be lower"
)


@dataclass(frozen=True)
class Bounds:
    """These are upper bounds on the QFI of `uses` uses.

    Attributes:
        parallel: For Par: 4 min [N‖α‖ + N(N-1)‖β‖²].
        sequential: For Seq: 4 min [N‖α‖ + N(N-1)‖β‖(‖β‖ + 2√‖α‖)].
        iterative: For Seq: 4 c_N, where c_{n+1} = min [c_n + ‖α‖ + 2‖β‖√c_n] and c_0 = 0
            (Kurdziałek et al., 2023).
        scaling: "standard" if the QFI grows as N, "heisenberg" if as N².
        coefficient: The limit of the QFI over N, or over N².
        notes: With an environment, that scaling and coefficient are bounds too.
    """

    uses: int
    parallel: float
    sequential: float
    iterative: float
    scaling: str
    coefficient: float
    notes: tuple[str, ...] = ()
    _chain: InitVar[Callable[[], float] | None] = None
    _attain: InitVar[Callable[[], float | None] | None] = None

    def __post_init__(
        self, _chain: Callable[[], float] | None, _attain: Callable[[], float | None] | None
    ) -> None:
        object.__setattr__(self, "_tighter", _chain)
        object.__setattr__(self, "_reached", _attain)

    @cached_property
    def attained(self) -> float | None:
        """This is a QFI that a Seq strategy reaches by measuring each jump, for amplitude damping.

        None for other channels. It is not proved to be the optimum, and is found on first use.
        """
        return (vars(self)["_reached"] or (lambda: None))()

    @cached_property
    def chained(self) -> float:
        """This bounds Seq, and is never above `iterative`.

        It takes seconds, so it is found on first use.
        """
        return min(self.iterative, (vars(self)["_tighter"] or (lambda: math.inf))())


def bounds(channel: Dynamics, uses: int) -> Bounds:
    """Return upper bounds for Par and Seq, and the asymptotic scaling.

    The cost hardly depends on N.
    """
    n = whole_number("uses", uses, 1)
    if n > 10**12:
        raise InputError("uses must be at most 10^12")
    with blas_threads(1):
        curves = _curves(require_channel(channel, n))
        parallel, sequential = closed_forms(curves, n)
        stepwise, slopes = iterative(curves, n), [curve.without_beta for curve in curves]
        if None in slopes:
            for curve in curves:
                curve.explore([1e9 * curve.best(0)[0] ** 0.5])
            limit = "heisenberg", 4 * np.mean([curve.best(1e200)[1] for curve in curves]) ** 2
        else:
            limit = "standard", 4 * np.mean(np.array(slopes))
    if remembers := channel.environment is not None:  # it passes through the uses in turn
        parallel = min(sequential, stepwise)
    return Bounds(
        n,
        4 * parallel,
        4 * sequential,
        4 * stepwise,
        limit[0],
        float(limit[1]),
        (_MEMORY_NOTE,) * remembers + caveats_of(channel, n),
        partial(_chained, channel, curves, n),
        partial(attained, channel, n),
    )


def _curves(channel: Dynamics) -> list[TradeOff]:
    if period_of(channel) > _MANY_ENTRIES:
        _log.info("bounding each of %d entries", period_of(channel))
    return [TradeOff(entry) for entry in with_split_renewal(channel).entries]


def _chained(channel: Dynamics, curves: list[TradeOff], uses: int) -> float:
    with blas_threads(1):
        return min(4 * iterative(curves, uses, done, qfi / 4) for done, qfi in chain(channel, uses))


def ceilings(channel: Dynamics) -> Callable[[int], float]:
    """Return a quick bound on Seq for any number of uses.

    It is tight where the noise can be corrected.
    """
    with blas_threads(1):
        iterative(curves := _curves(channel), 100)
    totals = [0.0]

    def ceiling(uses: int) -> float:
        while len(totals) <= uses:
            totals.append(recursion(curves, len(totals), len(totals) - 1, totals[-1])[0])
        return 4 * totals[uses] or 1.0

    return ceiling
