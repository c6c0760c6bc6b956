"""The file design.json holds everything that a design is, in a versioned format."""

import json
from dataclasses import asdict, fields, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from qiskit.exceptions import QiskitError

from circuits.record import ENDINGS, Record
from optimize.channel import Dynamics
from optimize.channel.operators import as_array
from optimize.errors import InputError, flag, one_of, real_number, whole_number
from optimize.linalg import Array
from optimize.optimum import Optimum, Populations
from optimize.orders import ALL, Orders, checked_orders
from optimize.strategy import Strategy
from qfisynth._files.conditions import conditions_data, conditions_of
from qfisynth._files.gates import gates_data, gates_of_data
from qfisynth._files.migrations import migrated
from qfisynth._files.saved_channel import channel_data, channel_of_data
from qfisynth._reports.comparison import TITLES
from synth.budget import Budget
from synth.gateset import gate_named
from synth.problem import METHODS
from synth.readout.sld import Readout
from synth.strategy import GateStrategy
from synth.uses.embedding import probe_qubits

FORMAT_VERSION = 6


def _encoded(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"real": value.real.tolist(), "imag": value.imag.tolist()}
    return value.item()


def _decoded(mapping: dict[str, Any]) -> Array | dict[str, Any]:
    if set(mapping) != {"real", "imag"}:
        return mapping
    return as_array("a matrix", mapping["real"]) + 1j * as_array("a matrix", mapping["imag"])


def to_json(record: Record, digests: dict[str, str]) -> str:
    optimum, strategy, readout = record.optimum, record.strategy, record.readout
    content = {
        "format": "qfisynth design",
        "format_version": FORMAT_VERSION,
        **{
            field.name: getattr(record, field.name)
            for field in fields(record)
            if field.name not in ("shorter", "strategy")
        },
        "channel": channel_data(record.channel, record.conditions.objective),
        "conditions": conditions_data(record.conditions),
        "plan": {
            **{
                name: getattr(strategy, name)
                for name in ("family", "uses", "probe", "width", "layout", "orders", "wiring")
            },
            "gate": strategy.gate.name,
            "silent": strategy.silent,
            "teeth": [gates_data(tooth) for tooth in strategy.teeth],
        },
        "optimum": optimum and _public(optimum),
        "budget": asdict(record.budget),
        "readout": readout and {**vars(readout), "gates": gates_data(readout.gates)},
        "has_shorter": record.shorter is not None,
        "files": digests,
    }
    lines = (f" {json.dumps(k)}: {json.dumps(v, default=_encoded)}" for k, v in content.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _public(value: Any) -> dict[str, Any]:
    return {f.name: getattr(value, f.name) for f in fields(value) if not f.name.startswith("_")}


class Saved(NamedTuple):
    """A record, the digest of each file beside it, and whether a shorter design is saved too."""

    record: Record
    digests: dict[str, str]
    has_shorter: bool


def from_json(text: str) -> Saved:
    try:
        content = json.loads(text, object_hook=_decoded)
        if not isinstance(content, dict) or content.get("format") != "qfisynth design":
            raise InputError("it is not a qfisynth design")
        if whole_number("format_version", content["format_version"], 1) > FORMAT_VERSION:
            raise InputError(
                f"it has format version {content['format_version']}, and this qfisynth reads up to "
                f"{FORMAT_VERSION}; upgrade qfisynth"
            )
        record = _record(migrated(content))
        return Saved(record, dict(content["files"]), flag("has_shorter", content["has_shorter"]))
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"it is damaged: {error} is missing") from None
    except (
        ValueError,
        TypeError,
        AttributeError,
        IndexError,
        RecursionError,
        QiskitError,
    ) as error:
        raise InputError(f"it is damaged: {error}") from None


def _record(content: dict[str, Any]) -> Record:
    channel = channel_of_data(content["channel"])
    strategy, before = _strategy(content["plan"], channel), content["cnots_before_schmidt"]
    bound, conditions = content["upper_bound"], conditions_of(content["conditions"], strategy)
    if conditions.objective is not None and np.ndim(channel.phi):
        conditions.objective.check(channel)
    if (bound is None) and not content["optimum"]:
        raise InputError("it is damaged: it has neither an optimum nor a bound")
    own = content["orders_qfi"]
    plan = replace(strategy, orders=ALL) if flag("any_orders", content["any_orders"]) else strategy
    return Record(
        channel=channel,
        strategy=strategy,
        qfi=real_number("qfi", content["qfi"], 0),
        method=one_of("method", content["method"], (*METHODS, "symmetric")),
        route=str(content["route"]),
        budget=Budget(**content["budget"]),
        ending=content["ending"] and one_of("ending", content["ending"], ENDINGS),
        optimum=_optimum(content["optimum"], channel, plan) if content["optimum"] else None,
        any_orders=content["any_orders"],
        whole=flag("whole", content["whole"]),
        orders_qfi=None if own is None else real_number("orders_qfi", own, 0),
        upper_bound=None if bound is None else real_number("upper_bound", bound, 0),
        cnots_before_schmidt=tuple(whole_number("a count", n, 0) for n in before),
        notes=tuple(map(str, content["notes"])),
        readout=_readout(content["readout"], strategy) if content["readout"] else None,
        conditions=conditions,
        fisher=real_number("fisher", content["fisher"], 0) if conditions.fitted else None,
        baselines=_baselines(content["baselines"])
        if conditions.fitted or content["baselines"]
        else None,
        risk_bounds=_risk_bounds(content.get("risk_bounds")),
        populations=_populations(content["populations"], strategy)
        if content["populations"]
        else None,
    )


def _baselines(saved: dict[str, Any]) -> dict[str, float | None]:
    real_number("a baseline", saved["ramsey"], 0)
    return {
        one_of("baseline", name, TITLES): None if value is None else real_number(name, value, 0)
        for name, value in saved.items()
    }


def _risk_bounds(saved: list[Any] | None) -> tuple[float, float] | None:
    return (
        (real_number("a bound", saved[0], 0), real_number("a bound", saved[1], 0))
        if saved
        else None
    )


def _populations(saved: list[Any], strategy: GateStrategy) -> Populations:
    shares, basis = (
        tuple(real_number("a share", share, 0, 1) for share in saved[0]),
        as_array("basis", saved[1]),
    )
    if (len(shares), strategy.width, basis.shape) != (strategy.uses + 1, 2 * strategy.uses, (2, 2)):
        raise InputError("it is damaged: its populations do not match its teeth")
    return Populations(shares, basis)


def _readout(saved: dict[str, Any], strategy: GateStrategy) -> Readout:
    gates = gates_of_data(saved["gates"], strategy.system, list(range(strategy.early_bits)))
    return Readout(gates, str(saved["method"]), real_number("fisher", saved["fisher"]))


def _strategy(saved: dict[str, Any], channel: Dynamics) -> GateStrategy:
    uses, width = whole_number("uses", saved["uses"], 1), whole_number("width", saved["width"], 1)
    family = one_of("family", saved["family"], ("par", "seq", "swi", "sup"))
    bits: list[int] = []
    teeth = tuple(gates_of_data(tooth, width, bits) for tooth in saved["teeth"])
    layout = tuple(whole_number("layout", qubit, 0) for qubit in saved["layout"])
    orders = _orders(saved["orders"], family, uses)
    wiring = tuple(
        (whole_number("wiring", a, 0), whole_number("wiring", b, 0)) for a, b in saved["wiring"]
    )
    gate = gate_named(saved["gate"])
    silent = tuple(whole_number("a silent qubit", qubit, 0) for qubit in saved["silent"])
    strategy = GateStrategy(
        family,
        uses,
        probe_qubits(channel),
        width,
        teeth,
        layout,
        None,
        orders,
        wiring,
        gate,
        silent,
    )
    if not set(silent) < set(range(min(strategy.system, 10**5))):
        raise InputError("it is damaged: its silent qubits do not match its teeth")
    if len(teeth) != (1 if family == "par" else uses) or not strategy.probes <= width <= max(
        64, 4 * strategy.probes
    ):
        raise InputError("it is damaged: its teeth do not match its uses and qubits")
    return strategy


def _orders(saved: list[Any], family: str, uses: int) -> Orders:
    orders = checked_orders(saved, uses) if saved else ALL
    if saved != [list(order) for order in orders] or (orders and family not in ("swi", "sup")):
        raise InputError("it is damaged: its orders are not a group that its family can superpose")
    return orders


def _optimum(saved: dict[str, Any], channel: Dynamics, strategy: GateStrategy) -> Optimum:
    lower, upper, residual = (
        real_number(k, saved[k], 0) for k in ("lower", "upper", "saddle_residual")
    )
    recover = partial(_solve_again, channel, strategy)
    return Optimum(
        strategy.family,
        strategy.uses,
        lower,
        upper,
        bool(saved["certified"]),
        residual,
        str(saved["solver"]),
        _recover=recover,
    )


def _solve_again(channel: Dynamics, strategy: GateStrategy) -> Strategy:
    from optimize.algorithm import optimum_of  # loading a design must not need a solver

    return optimum_of(channel, strategy.uses, strategy.family, orders=strategy.orders).strategy
