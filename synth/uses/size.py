"""This counts the qubits that it takes to simulate a whole experiment, with its environments."""

from optimize.channel import Dynamics
from optimize.channel.dynamics import environment_start
from optimize.families import FAMILIES
from optimize.machine import require_memory
from synth.gates import qubits_for
from synth.problem import Problem
from synth.strategy import GateStrategy
from synth.uses.embedding import lasting_qubits, stinespring

MOST_NOISY_QUBITS = 12  # of a device, as a density matrix
_WHOLE_QUBITS = 18  # an experiment on more is slow to simulate as a state vector


def simulated_qubits(strategy: GateStrategy, channel: Dynamics) -> int:
    kept = lasting_qubits(channel) + qubits_for(len(environment_start(channel)))
    return strategy.system + kept + strategy.uses * fresh_qubits(channel)


def too_wide(strategy: GateStrategy, channel: Dynamics) -> bool:
    return simulated_qubits(strategy, channel) > _WHOLE_QUBITS


def fresh_qubits(channel: Dynamics) -> int:
    """Count the qubits of the environment that each use meets anew."""
    dilation = stinespring(channel, channel.phi)[0]
    return qubits_for(len(dilation) // dilation.shape[1])


def require_verifiable(problem: Problem) -> None:
    """Refuse a circuit that Aer cannot verify, before any work goes into it."""
    if problem.family != "seq":
        qubits = simulated_qubits(problem.blank, problem.channel) + 1
        title = FAMILIES[problem.family].title
        what = f"verifying {title} at {problem.uses} uses, on {qubits} qubits,"
        require_memory(160.0 * 2 ** min(qubits, 200), what, "`qfisynth qfi` gives its QFI alone.")
