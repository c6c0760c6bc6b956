"""From options to a problem. Options that do not go together are refused here, before any work."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from circuits.building.process import require_unswitched
from circuits.drift.requirements import require_one_probe
from optimize.algorithm import orders_for, undefined
from optimize.channel import Dynamics, require_channel
from optimize.channel.dynamics import is_plain
from optimize.errors import InputError, TooLargeError, one_of, whole_number
from optimize.families import FAMILIES
from optimize.orders import cyclic
from qfisynth._api.ico import ico_gap
from qfisynth._api.options import Options
from synth.constructions.measured_flags import SHAPE
from synth.gateset import gate_named
from synth.noise import Errors
from synth.objectives.measured import PLAIN
from synth.problem import Problem
from synth.recipes.table import why_flag_is_touched, why_static
from synth.strategy import GateStrategy
from synth.switch import require_room_for_switch, switch_cnots
from synth.tuning import FEW_USES
from synth.uses.size import MOST_NOISY_QUBITS, simulated_qubits

if TYPE_CHECKING:
    from circuits.setting import Setting

_MOST_USES = 10_000
_MOST_RISK_USES = 5  # the bound, and Ramsey beside it, grow exponentially
_Conflict = tuple[object, str]  # whether it holds, and the message


def checked_problem(
    channel: Dynamics, uses: int, family: str, options: Options, *, frontier: bool = False
) -> Problem:
    """Make the problem that some options ask for."""
    uses, family = _buildable(channel, uses, family)
    objective = options.objective_for(channel)
    problem = Problem(
        channel,
        uses,
        family,
        budget=options.budget,
        method=options.method,
        solver=options.solver,
        frontier=frontier,
        readout=options.readout,
        dynamic=options.dynamic,
        orders=orders_for(channel, uses, family, options.orders),
        gate=gate_named(options.gates or "cx"),
    )
    any_orders = options.orders is None and problem.blank.switched
    if options.measured:
        problem = replace(problem, whole=True, any_orders=any_orders)
    _refuse(_conflicts(problem, objective.option if objective else None))
    if not options.hardware and objective is None:
        return problem

    setting = options.setting(channel)
    problem = replace(problem, gate=setting.gate, noise=setting)
    require_one_probe(objective, family)
    if setting.process is not None and setting.device is None:
        require_unswitched(problem.blank)
    if not setting.noisy and objective is None:
        return problem
    if setting.risk and uses > _MOST_RISK_USES:
        raise TooLargeError(
            f"a design for a {setting.risk.option} has at most {_MOST_RISK_USES} uses; repeat a "
            "shorter one"
        )
    require_fittable(problem, setting)
    if _is_unfitted(problem, setting):
        return replace(
            problem, objective=objective or PLAIN, emulated=setting.emulated, unfitted=True
        )
    if problem.readout == "exact":
        raise InputError(
            "under errors, on a backend or with an objective the readout is fitted with the teeth, "
            "so it cannot be exact; leave readout out, or score an unfitted design with "
            'method="exact"'
        )
    try:
        return fitted_problem(replace(problem, any_orders=any_orders), setting)
    except TooLargeError:
        if why_static(problem):
            raise
        # A circuit that measures on the way reuses its qubits, and so may fit all the same.
        return replace(problem, objective=PLAIN, emulated=setting.emulated, unfitted=True)


def _refuse(conflicts: Iterator[_Conflict]) -> None:
    for holds, message in conflicts:
        if holds:
            raise InputError(message)


def _conflicts(problem: Problem, objective: str | None) -> Iterator[_Conflict]:
    """List what does not go together, whatever the hardware."""
    exact = problem.method != "search" or problem.readout == "exact"
    most = problem.budget.max_qubits
    several = " (the aim for several parameters)" if objective == "weight" else ""
    yield (
        problem.whole and exact,
        "measured chooses teeth and readout together, so neither can be exact or narrow",
    )
    yield (
        most and most < problem.probes,
        f"max_qubits is {most}, but the probe needs {problem.probes}",
    )
    yield (
        problem.dynamic and exact,
        "dynamic makes its own teeth and readout, so neither can be exact or narrow",
    )
    yield (
        problem.dynamic and objective,
        "a dynamic circuit is fitted to the QFI of one parameter at its working point, so it does "
        f"not go with {objective}{several}",
    )


def _conflicts_with(problem: Problem, setting: "Setting") -> Iterator[_Conflict]:
    """List what does not go with errors, a backend or an objective."""
    switch = problem.family in ("swi", "sup")
    on_a_map = problem.budget.coupling_map is not None
    if risk := setting.risk:
        yield (
            problem.method != "search",
            f"the method {problem.method} compiles the QFI's optimum, so it takes no {risk.option}",
        )
        yield (
            problem.orders,
            f"the bound for a {risk.option} is over all orders, so it takes no others",
        )
        yield (
            switch and not setting.noisy and (on_a_map or problem.probes > 1 or problem.uses > 3),
            f"for a {risk.option}, a SWITCH is fitted for up to 3 uses of a qubit, on no coupling "
            "map",
        )
    elif switch and setting.emulated and problem.method == "search":
        yield (
            setting.objective or on_a_map or problem.uses > FEW_USES,
            f"an emulated SWITCH is fitted for the Fisher information of up to {FEW_USES} uses, "
            "and on no coupling map but a backend's",
        )
    yield (
        switch and (setting.noisy if risk else not setting.emulated),
        "errors and a spread are fitted for Par and Seq only, since a physical SWITCH has errors "
        "of its own; emulated=True fits the circuit that emulates it",
    )
    yield (
        on_a_map and setting.device is not None,
        "a backend brings its own coupling map, so give one or the other",
    )


def require_fittable(problem: Problem, setting: "Setting") -> None:
    """Refuse a problem that cannot be fitted to a setting."""
    _refuse(_conflicts_with(problem, setting))


def _is_unfitted(problem: Problem, setting: "Setting") -> bool:
    """Say whether the circuit is found without the errors. Check that a dynamic one can run."""
    from circuits.devices.feedback import require_feed_forward, unrouted_layout

    plain = setting.objective is None and not problem.frontier
    described = setting.device.traits.source if setting.device else not setting.emulated
    if plain and described and not why_flag_is_touched(problem):
        return True
    if problem.dynamic and setting.device is not None:
        require_feed_forward(setting.device)
        if not why_static(problem):
            unrouted_layout(SHAPE, setting.device, setting.best_qubits(1)[0], setting.wait)
    return problem.method != "search" or (plain and setting.errors == Errors())


def fitted_problem(problem: Problem, setting: "Setting") -> Problem:
    """Return the problem of fitting teeth and readout together to a setting."""
    if problem.whole and problem.budget.max_cnots is not None and not setting.emulated:
        switch = switch_cnots(problem.blank, problem.channel)
        require_room_for_switch(switch, problem.budget)
        problem = problem.within(max_cnots=problem.budget.max_cnots - switch)
    problem = replace(
        problem,
        objective=setting.objective or PLAIN,
        noise=setting,
        whole=False,
        any_orders=problem.any_orders and setting.emulated,
        emulated=setting.emulated,
        gate=setting.gate,
    )
    if setting.device is None or setting.process is not None:
        return problem
    # The qubits that emulate the uses are not the search's to take.
    orders = cyclic(problem.uses) if problem.any_orders else problem.orders
    bare = GateStrategy(problem.family, problem.uses, 0, 0, (), orders=orders)
    taken = simulated_qubits(bare, problem.channel)
    room = len(setting.best_qubits(MOST_NOISY_QUBITS)) - taken
    if room < problem.probes:
        raise TooLargeError(
            f"without a process the uses are emulated, which needs {taken + problem.probes} "
            f"connected qubits, and {taken + room} of this backend's can be simulated; give a "
            "process"
        )
    return problem.within(max_qubits=min(room, problem.budget.max_qubits or room))


def _buildable(channel: Dynamics, uses: int, family: str) -> tuple[int, str]:
    uses, family = whole_number("uses", uses, 1), one_of("family", family, FAMILIES)
    if reason := undefined(require_channel(channel, several=True), family):
        raise InputError(reason)
    if family not in ("par", "seq") and not is_plain(channel):
        raise InputError(
            "for unequal uses, circuits are made for Par and Seq only; `qfisynth qfi` gives the "
            f"optimum of {FAMILIES[family].title}"
        )
    if family == "ico":
        gap = "" if np.ndim(channel.phi) else f". {ico_gap(channel, uses)}"
        raise InputError(f"no circuit is known for ICO strategies; use Sup{gap}")
    if uses > _MOST_USES:
        raise TooLargeError(f"a circuit can have at most {_MOST_USES:,} uses; try qfisynth.bounds")
    return uses, family
