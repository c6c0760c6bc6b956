"""The plan of a witness is saved as witness.json, so that its counts can be judged days later."""

import json
from typing import Any

import numpy as np

from circuits.witness.plan import Plan, Signal
from circuits.witness.statistic import Statistic
from optimize.errors import InputError, flag, one_of, real_number, whole_number
from optimize.families import FAMILIES

MAIN, FORMAT_VERSION = "witness.json", 1


def plan_json(plan: Plan) -> str:
    statistic, generator = plan.statistic, plan.signal.generator
    content = {
        "format": "qfisynth witness",
        "format_version": FORMAT_VERSION,
        **{
            name: value for name, value in vars(plan).items() if name not in ("statistic", "signal")
        },
        "step": statistic.step,
        "floor": statistic.floor,
        "exponent": statistic.exponent,
        "predicted": statistic.predicted.tolist(),
        "generator": [generator.real.tolist(), generator.imag.tolist()],
        "noise_first": plan.signal.noise_first,
    }
    return "{\n" + ",\n".join(f' "{k}": {json.dumps(v)}' for k, v in content.items()) + "\n}\n"


def plan_of_json(text: str) -> Plan:
    try:
        saved = json.loads(text)
        if not isinstance(saved, dict) or saved.get("format") != "qfisynth witness":
            raise InputError("it is not the plan of a qfisynth witness")
        if whole_number("format_version", saved["format_version"], 1) > FORMAT_VERSION:
            raise InputError("it has a newer format; upgrade qfisynth")
        return _plan(saved)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"it is damaged: {error} is missing") from None
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"it is damaged: {error}") from None


def _plan(saved: dict[str, Any]) -> Plan:
    predicted, parts = (np.array(saved[name], float) for name in ("predicted", "generator"))
    shaped = predicted.ndim == 2 == len(predicted) and predicted.shape[1].bit_count() == 1
    if not (shaped and predicted.min() >= 0 and np.allclose(predicted.sum(axis=1), 1, atol=1e-6)):
        raise InputError("it is damaged: predicted must be two distributions of bit strings")
    if parts.shape != (2, 2, 2) or not np.isfinite(parts).all():
        raise InputError("it is damaged: generator must be a matrix on one qubit")
    bounds = {
        one_of("family", name, FAMILIES): real_number("a bound", value, 0)
        for name, value in saved["bounds"].items()
    }
    floor, step = (real_number(name, saved[name], 1e-100, 1e100) for name in ("floor", "step"))
    return Plan(
        one_of("family", saved["family"], FAMILIES),
        whole_number("uses", saved["uses"], 1),
        one_of("family", saved["beats"], bounds),
        real_number("phi", saved["phi"]),
        bounds,
        real_number("ideal", saved["ideal"], 0),
        Statistic(predicted, floor, step, real_number("exponent", saved["exponent"], 0, 1)),
        whole_number("shots", saved["shots"], 1),
        Signal(parts[0] + 1j * parts[1], flag("noise_first", saved["noise_first"])),
        whole_number("checked", saved["checked"], 1),
        saved["backend"] and str(saved["backend"]),
        tuple(map(str, saved["notes"])),
    )
