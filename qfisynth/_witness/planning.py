"""This plans a witness for a design, or says why there can be none."""

import logging
import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from circuits.building.assembly import Experiment
from circuits.devices.placement import two_qubit_gates
from circuits.estimation.outcomes import Outcomes
from circuits.setting import Setting
from circuits.simulation.uniform_noise import outcomes_under
from circuits.witness.checks import placed_checks, plain_checks
from circuits.witness.plan import AFFORDABLE, Plan, Signal, best_statistic, share_that_works
from optimize.algorithm import optimum_of
from optimize.channel.choi import choi_matrix
from optimize.channel.dynamics import is_plain
from optimize.errors import InputError, one_of
from optimize.families import FAMILIES
from qfisynth._witness.witness import Witness
from synth.noise import Errors, weakened
from synth.objectives.drift import shot_count
from synth.uses.emulation import signals_of

_log = logging.getLogger("qfisynth")
_LESSER = {"par": "par", "seq": "par", "swi": "par", "sup": "seq"}
_ASSUMED = (
    "the claim assumes that each emulated use is the stated channel, or that with more noise, and "
    "that the two circuits differ in nothing but its phi; so run them in one job"
)
_NO_PROOF = (
    "the SWITCH is emulated by gates in a fixed order, so this is no proof of indefinite causal "
    "order"
)
_ANYWAY = "to measure it all the same, give shots"
_ROUGH = 0.02  # errors of a CNOT and of a readout, from which those that would do are sought
_HOPELESS = 100 * AFFORDABLE


def _signal(experiment: Experiment, setting: Setting, beats: str) -> Signal:
    channel = experiment.channel
    if not (is_plain(channel) and (signals := signals_of(channel))):
        raise InputError(
            "a witness needs a bound that holds at every phi, so phi must be a rotation of a qubit "
            "beside fixed noise, as in Channel.from_noise"
        )
    if setting.process is not None or experiment.strategy.dynamic:
        raise InputError("a witness is for emulated uses, in a circuit that is not dynamic")
    [curve] = signals
    signal = Signal(curve.t * curve.generator, curve.noise_first)
    if not signal.rate:
        raise InputError("this channel does not depend on phi, so there is nothing to witness")
    after, before = (replace(curve, noise_first=first)(1 / signal.rate) for first in (False, True))
    if beats == "swi" and not np.allclose(
        choi_matrix(after), choi_matrix(before), rtol=0, atol=1e-9
    ):
        raise InputError(
            "the optimum of SWI changes with phi, as this noise does not commute with it"
        )
    return signal


def witness_for(
    experiment: Experiment, setting: Setting, ideal: float, beats: Any, shots: Any
) -> Witness:
    strategy, channel = experiment.strategy, experiment.channel
    beats = _LESSER[strategy.family] if beats is None else one_of("family", beats, FAMILIES)
    shots = None if shots is None else shot_count("shots", shots)
    signal, uses = _signal(experiment, setting, beats), strategy.uses
    families = (name for name in FAMILIES if name in ("par", "seq", strategy.family, beats))
    bounds = {name: optimum_of(channel, uses, name).upper for name in families}
    limit, title = bounds[beats], FAMILIES[beats].title
    if ideal <= limit * (1 + 1e-6) and shots is None:
        raise InputError(
            f"this design cannot beat {title}: without any error its QFI is {ideal:.6g}, and "
            f"{title} reaches {limit:.6g}; {_ANYWAY}"
        )
    setting = replace(setting, objective=None, emulated=bool(setting.errors or setting.device))
    placement, outcomes = setting.placed(experiment), setting.bench(experiment).outcomes
    statistic = best_statistic(outcomes, channel.phi, uses, signal, limit, shots)
    needed = statistic.shots(limit)
    if ideal > limit * (1 + 1e-6) and needed > (shots or AFFORDABLE):
        hopeless = shots is None and needed > _HOPELESS
        cause = f"5 sigma needs about {needed:.2g} shots of each circuit"
        if needed > _HOPELESS:
            cause = f"the errors leave this circuit too little to beat {title}'s {limit:.5g}"
        if shots is None:
            cause += f"; {_remedy(experiment, setting, signal, limit)}"
        if hopeless:
            raise InputError(f"{cause}; {_ANYWAY}")
        _log.warning("%s", cause)
    plan = Plan(
        strategy.family,
        uses,
        beats,
        channel.phi,
        bounds,
        ideal,
        statistic,
        shots or _rounded_up(needed),
        signal,
        uses if placement else 1,
        setting.device.name if setting.device else None,
        (_ASSUMED, *[_NO_PROOF] * strategy.switched),
    )

    def checks() -> list[QuantumCircuit]:
        if placement is None:
            return plain_checks(experiment.use_gates(channel.phi)[0])
        whole = placement.circuit(channel.phi)
        return placed_checks(whole, placement.device, strategy.family == "par")

    return Witness(plan, lambda: [(placement or experiment).circuit(x) for x in plan.phis], checks)


def _rounded_up(shots: float) -> int:
    unit = 10 ** max(0, math.floor(math.log10(shots)) - 2)
    return int(unit * math.ceil(shots / unit))


def _remedy(experiment: Experiment, setting: Setting, signal: Signal, limit: float) -> str:
    """Say at which errors the same circuit would work. A device's are taken to be all alike."""
    errors, phi = setting.errors or Errors(_ROUGH, readout=_ROUGH), experiment.channel.phi

    def outcomes_at(share: float) -> Outcomes:
        return partial(outcomes_under, weakened(errors, share), experiment, emulated=True)

    if (
        share := share_that_works(outcomes_at, phi, experiment.strategy.uses, signal, limit)
    ) is None:
        return f"{AFFORDABLE:.0e} shots would not do even without errors"
    works = f"{AFFORDABLE:.0e} shots would do with"
    if (placement := setting.placed(experiment)) is None:
        return f"{works} {share:.2g} times these errors" + (
            f", which is {share * errors.cnot:.2g} for a CNOT" * bool(errors.cnot)
        )
    counts = (sum(two_qubit_gates(one.circuit(phi))) for one in (experiment, placement))
    return (
        f"{works} errors of {share * _ROUGH:.2g} for a CNOT and a readout, if any two qubits had a "
        "gate; it would then have {} two-qubit gates, and here it has {}".format(*counts)
    )
