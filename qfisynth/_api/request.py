"""What `design`, `frontier` and `recommend` are asked for is checked once, before any work."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from circuits.building.process import require_unswitched
from circuits.drift.requirements import require_one_probe
from optimize.algorithm import orders_for, undefined
from optimize.channel import Dynamics, require_channel
from optimize.channel.dynamics import is_plain
from optimize.errors import InputError, TooLargeError, flag, one_of, whole_number
from optimize.families import FAMILIES
from optimize.orders import cyclic
from optimize.sdp.solvers import solver_named
from qfisynth._api.ico import ico_gap
from synth.budget import Budget
from synth.gateset import gate_named
from synth.noise import Errors
from synth.objectives import COMPANIONS, OBJECTIVES, objective_named
from synth.objectives.base import Objective
from synth.objectives.measured import PLAIN
from synth.objectives.qfi import Qfi
from synth.problem import METHODS, Problem
from synth.routes.measured_flags import SHAPE
from synth.routes.table import EMULATED_USES, why_flag_is_touched, why_static
from synth.strategy import GateStrategy
from synth.switch import switch_cnots
from synth.uses.size import MOST_NOISY_QUBITS, simulated_qubits

if TYPE_CHECKING:
    from circuits.setting import Setting

_MOST_USES = 10_000
_MOST_RISK_USES = 5  # the bound, and Ramsey beside it, grow exponentially
_LIMITS = tuple(limit.name for limit in fields(Budget))


@dataclass(frozen=True)
class Request:
    """A request is a problem, with what else decides how its result is recorded.

    Attributes:
        problem: What the routes are handed.
        setting: Where the result will run, if anything was said of that.
        readout: How the readout is to be made, if that was asked for.
        baseline: The merit of the user's own circuit, for as many uses.
        started: When the call began, on the monotonic clock.
    """

    problem: Problem
    setting: "Setting | None" = None
    readout: str | None = None
    baseline: float | None = None
    started: float = field(default_factory=time.monotonic)

    @property
    def judged(self) -> bool:
        """Say whether the result is valued by what is measured, fitted to that or not."""
        setting = self.setting
        return (
            setting is not None
            and (setting.errors, setting.device, setting.objective) != (None,) * 3
        )


class Hardware(NamedTuple):
    """These options say where a circuit will run, as the user gave them."""

    errors: Any = None
    backend: Any = None
    process: Any = None
    probe_qubit: int | None = None
    emulated: bool | None = None


class Options(NamedTuple):
    """All options that the entry points share travel as this one value."""

    budget: Budget
    solver: str
    objective: Objective | None
    hardware: Hardware
    gates: str | None = None

    def setting(self, channel: Dynamics) -> "Setting":
        from circuits.setting import Setting  # Aer is slow to import

        objective = objective_for(channel, self.objective)
        setting = Setting.checked(channel, objective, gates=self.gates, **self.hardware._asdict())
        return setting.offering(self.gates)


def options_of(budget: Budget, solver: str, hardware: Hardware, more: Mapping[str, Any]) -> Options:
    """Check the options. Those in `more` come by name, in any letter case, and take precedence."""
    for name in {"measured", "orders", "baseline"} & set(more):
        raise InputError(f"{name} is an option of design and frontier, and of no other function")
    if "dynamic" in more:
        raise InputError(
            "dynamic is an option of design alone, since a dynamic circuit has one size for its "
            "uses"
        )
    known = (*_LIMITS, "solver", "gates", *Hardware._fields, *OBJECTIVES, *COMPANIONS)
    named = {one_of("option", name, known): value for name, value in more.items()}
    if (solver := str(named.pop("solver", solver)).lower()) != "auto":
        solver_named(solver)
    budget = replace(budget, **{name: named.pop(name) for name in _LIMITS if name in named})
    given = {name: named.pop(name) for name in Hardware._fields if name in named}
    gates = None if (gates := named.pop("gates", None)) is None else gate_named(gates).name
    return Options(budget, solver, objective_named(named), hardware._replace(**given), gates)


def checked_options(options: Mapping[str, Any]) -> Options:
    """Check options that all come by name, as from a command line."""
    return options_of(Budget(), "auto", Hardware(), options)


def objective_for(channel: Dynamics, objective: Objective | None) -> Objective | None:
    """Check the objective. Several parameters have a weight even if none was given."""
    if objective is None and np.ndim(channel.phi):
        objective = objective_named({"weight": np.eye(np.size(channel.phi))})
    if objective is not None:
        objective.check(channel)
    return objective


def checked_request(
    channel: Dynamics,
    uses: int,
    family: str,
    options: Options,
    *,
    frontier: bool = False,
    method: str = "search",
    readout: str | None = None,
    dynamic: bool = False,
    measured: bool = False,
    orders: Any = None,
) -> Request:
    budget, solver, objective, hardware, gates = options
    started = time.monotonic()
    method = one_of("method", method, METHODS)
    readout = None if readout is None else one_of("readout", readout, ("search", "exact"))
    uses, family = _buildable(channel, uses, family)
    objective = objective_for(channel, objective)
    problem = Problem(channel, uses, family, Qfi(), budget, None, method, solver, frontier)
    problem = replace(problem, orders=orders_for(channel, uses, family, orders))
    problem = replace(problem, gate=gate_named(gates or "cx"))
    if flag("measured", measured):
        _require_choice(method, readout)
        problem = replace(problem, whole=True, any_orders=orders is None and problem.blank.switched)
    if (budget.max_qubits or problem.probes) < problem.probes:
        raise InputError(f"max_qubits is {budget.max_qubits}, but the probe needs {problem.probes}")
    if flag("dynamic", dynamic):
        _require_dynamic(method, readout, objective)
        problem = replace(problem, dynamic="may")
    if all(given is None for given in hardware) and objective is None:
        return Request(problem, None, readout, started=started)
    from circuits.devices.feedback import require_feed_forward, unrouted_layout

    problem = replace(problem, gate=(setting := options.setting(channel)).gate)
    require_one_probe(objective, family)
    if setting.process is not None and setting.device is None:
        require_unswitched(problem.blank)
    if not (request := Request(problem, setting, readout, started=started)).judged:
        return request
    if setting.risk:
        _require_risk(problem, setting)
    else:
        if setting.emulated:
            _require_fittable_switch(problem, setting)
        require_fittable("seq" if setting.emulated else family, budget, setting.device is not None)
    described = setting.device.traits.source if setting.device else not setting.emulated
    if described and objective is None and not (frontier or why_flag_is_touched(problem)):
        return request
    if dynamic and setting.device is not None:
        require_feed_forward(setting.device)
    if dynamic and not why_static(problem):
        if setting.device is not None:
            unrouted_layout(SHAPE, setting.device, setting.best_qubits(1)[0], setting.wait)
        return replace(request, problem=replace(problem, dynamic="must"))
    flawless = objective is None and setting.errors == Errors() and not frontier
    if method != "search" or flawless:
        return request
    if readout == "exact":
        raise InputError(
            "under errors, on a backend or with an objective the readout is fitted with the "
            "teeth, so "
            'it cannot be exact; leave readout out, or score an unfitted design with method="exact"'
        )
    problem = replace(problem, any_orders=orders is None and problem.blank.switched)
    return replace(request, problem=fitted_problem(problem, setting))


def _require_fittable_switch(problem: Problem, setting: "Setting") -> None:
    if problem.family in ("par", "seq") or problem.method != "search":
        return
    if setting.objective or problem.budget.coupling_map is not None or problem.uses > EMULATED_USES:
        raise InputError(
            f"an emulated SWITCH is fitted for the Fisher information of up to {EMULATED_USES} "
            "uses, and on no coupling map but a backend's"
        )


def _require_choice(method: str, readout: str | None) -> None:
    if method != "search" or readout == "exact":
        raise InputError(
            "measured chooses teeth and readout together, so neither can be exact or narrow"
        )


def _require_dynamic(method: str, readout: str | None, objective: Objective | None) -> None:
    if method != "search" or readout == "exact":
        raise InputError(
            "dynamic makes its own teeth and readout, so neither can be exact or narrow"
        )
    if objective is not None:
        several = " (the aim for several parameters)" * (objective.option == "weight")
        raise InputError(
            "a dynamic circuit is fitted to the QFI of one parameter at its working point, so it "
            f"does not go with {objective.option}{several}"
        )


def _require_risk(problem: Problem, setting: "Setting") -> None:
    option, budget = setting.objective and setting.objective.option, problem.budget
    if problem.method != "search":
        raise InputError(
            f"the method {problem.method} compiles the QFI's optimum, so it takes no {option}"
        )
    if problem.orders:
        raise InputError(f"the bound for a {option} is over all orders, so it takes no others")
    if problem.uses > _MOST_RISK_USES:
        raise TooLargeError(
            f"a design for a {option} has at most {_MOST_RISK_USES} uses; repeat a shorter one"
        )
    if setting.errors is not None or setting.device is not None:
        require_fittable(problem.family, budget, setting.device is not None)
    elif problem.family in ("swi", "sup") and (
        budget.coupling_map is not None or problem.probes > 1 or problem.uses > 3
    ):
        raise InputError(
            f"for a {option}, a SWITCH is fitted for up to 3 uses of a qubit, on no coupling map"
        )


def fitted_problem(problem: Problem, setting: "Setting") -> Problem:
    objective = setting.objective or PLAIN
    if problem.whole and problem.budget.max_cnots is not None and not setting.emulated:
        if (switch := switch_cnots(problem.blank, problem.channel)) > problem.budget.max_cnots:
            raise InputError(f"the SWITCH takes {switch} CNOTs, which max_cnots does not allow")
        problem = problem.within(max_cnots=problem.budget.max_cnots - switch)
    # Such a fit takes in the readout in any case.
    problem = replace(problem, whole=False, any_orders=problem.any_orders and setting.emulated)
    problem = replace(problem, gate=setting.gate, emulated=setting.emulated)
    problem = replace(problem, channel=setting.channel, objective=objective, noise=setting)
    if objective.risk and (setting.errors, setting.device) == (None, None):
        return replace(problem, noise=None)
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


def require_fittable(family: str, budget: Budget, on_a_device: bool) -> None:
    if family not in ("par", "seq"):
        raise InputError(
            "errors and a spread are fitted for Par and Seq only, since a physical SWITCH has "
            "errors of its own; emulated=True fits the circuit that emulates it"
        )
    if on_a_device and budget.coupling_map is not None:
        raise InputError("a backend brings its own coupling map, so give one or the other")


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
