"""The best strategy with a bounded memory is a lower bound, to stand beside the upper one."""

from circuits.record import ENDINGS
from optimize.bounds import bounds, ceilings
from optimize.channel import Dynamics, require_channel
from optimize.errors import InputError, whole_number
from optimize.machine import blas_threads
from qfisynth._results.bounded import BoundedStrategy
from synth.budget import Budget
from synth.recipes.free_teeth import bounded_isometries
from synth.reference.states import shedding_qfi
from synth.uses.frames import use_for_memory


def bounded_strategy(
    channel: Dynamics,
    uses: int,
    *,
    qubits: int = 4,
    time_limit: float | None = None,
    seed: int = 0,
    effort: float = 1.0,
    workers: int | None = None,
) -> BoundedStrategy:
    """Find the best Seq strategy on so many qubits in all: the probe, a memory, and one spare."""
    budget = Budget(time_limit=time_limit, seed=seed, effort=effort, workers=workers)
    uses, qubits = whole_number("uses", uses, 1), whole_number("qubits", qubits, 1)
    if qubits < (use := use_for_memory(require_channel(channel), qubits)).qubits:
        raise InputError(f"qubits is {qubits}, but the probe needs {use.qubits}")
    teeth, ending = bounded_isometries(use, uses, qubits, ceilings(channel), budget)
    with blas_threads(1):
        qfi = shedding_qfi(teeth, channel)
    notes = [f"{ENDINGS[ending]}; this is the best strategy so far"] if ending else []
    if len(teeth) < uses:
        notes.append(f"it takes only {len(teeth)} of the uses")
    return BoundedStrategy(
        uses, qubits, qfi, bounds(channel, uses).chained, tuple(teeth), tuple(notes)
    )
