"""This is how design.json holds a channel or a sequence."""

import logging
from typing import Any, cast

import numpy as np

from optimize.channel import Channel, Dynamics
from optimize.channel.built_in import DecayCurve, RateCurve
from optimize.channel.curves import Curve, DrivenCurve, FieldCurve, LindbladCurve, SignalCurve
from optimize.channel.dynamics import Origin, curve_of, origin_of, wear_of
from optimize.channel.environment import as_state, require_factor
from optimize.channel.forms import VectorChannel
from optimize.channel.operators import as_operators, exact_kraus
from optimize.channel.parameters import as_point
from optimize.channel.sequence import joined_entries
from optimize.errors import InputError, real_number, whole_number
from qfisynth._files.tabled import TabledCurve, tabled
from synth.objectives.base import Objective

_log = logging.getLogger("qfisynth")
_CURVES: dict[str, Any] = {
    "signal": SignalCurve,
    "lindblad": LindbladCurve,
    "rate": RateCurve,
    "field": FieldCurve,
    "driven": DrivenCurve,
    "decay": DecayCurve,
    "table": TabledCurve,
}


def channel_data(channel: Dynamics, objective: Objective | None = None) -> dict[str, Any]:
    entries = [_entry_data(cast(Channel, one), channel, objective) for one in channel.entries]
    return (
        entries[0] if isinstance(channel, Channel) else {"name": channel.name, "entries": entries}
    )


def _entry_data(channel: Channel, whole: Dynamics, objective: Objective | None) -> dict[str, Any]:
    curve = curve_of(channel)
    plain = curve is None or isinstance(curve, tuple(_CURVES.values()))
    if not plain and (curve := tabled(channel, whole, objective)) is None:
        _log.warning("no short table holds %s, so it is saved to first order", channel.name)
    kind = next((name for name, form in _CURVES.items() if isinstance(curve, form)), None)
    kept = {"environment": channel.environment, "wear": wear_of(channel)}
    return {
        **{key: getattr(channel, key) for key in ("kraus", "derivative", "phi", "name", "notes")},
        **({} if channel.environment is None else kept),
        **(
            {"phi": np.array(channel.phi).tolist(), "names": channel.names}
            if isinstance(channel, VectorChannel)
            else {}
        ),
        "curve": kind and {"kind": kind, **vars(curve)},
        "origin": origin_of(channel),
    }


def channel_of_data(saved: dict[str, Any]) -> Dynamics:
    if "entries" in saved:
        return joined_entries(list(map(_channel, saved["entries"])), str(saved["name"]))
    return _vector_channel(saved) if "names" in saved else _channel(saved)


def _vector_channel(saved: dict[str, Any]) -> Channel:
    """Each parameter is read as a channel of its own, and so is checked as one."""
    point, names = (
        as_point(saved["phi"], len(saved["derivative"]), exact=True),
        tuple(map(str, saved["names"])),
    )
    parts = [
        _channel({**saved, "phi": 0.0, "derivative": one, "curve": None})
        for one in saved["derivative"]
    ]
    first, settings = parts[0], dict(saved["curve"] or {})
    curve = _CURVES[settings.pop("kind")](**settings) if settings else None
    there = (
        first.kraus
        if curve is None
        else exact_kraus("its curve", as_operators("its curve", curve(point)))
    )
    if len(names) != len(point) or there.shape[1:] != first.kraus.shape[1:]:
        raise InputError("it is damaged: its names or its curve do not match its operators")
    derivative = np.array([part.derivative for part in parts])
    return VectorChannel(
        first.kraus,
        derivative,
        cast(Any, point),
        first.name,
        first.notes,
        _curve=curve,
        names=names,
    )


def _channel(saved: dict[str, Any]) -> Channel:
    kraus, derivative = (as_operators(key, saved[key]) for key in ("kraus", "derivative"))
    if np.abs(exact_kraus("kraus", kraus) - kraus).max() > 1e-10 or kraus.shape != derivative.shape:
        raise InputError("it is damaged: its operators do not make a channel")
    phi, settings, curve = real_number("phi", saved["phi"]), dict(saved["curve"] or {}), None
    if settings:
        rebuilt: Curve = _CURVES[settings.pop("kind")](**settings)
        there = exact_kraus("its curve", as_operators("its curve", rebuilt(phi)))
        if there.shape[1:] != kraus.shape[1:]:
            raise InputError("it is damaged: its curve does not match its operators")
        curve = rebuilt
    origin = saved["origin"] and Origin(
        str(saved["origin"][0]),
        whole_number("a qubit", saved["origin"][1], 0),
        real_number("a time", saved["origin"][2], 0),
        *(
            None if own is None else real_number("a time", own, 1e-300)
            for own in saved["origin"][3:]
        ),
    )
    state = as_state(saved.get("environment"))[0]
    require_factor(kraus.shape[1:], 1 if state is None else len(state))
    return Channel(
        kraus,
        derivative,
        phi,
        str(saved["name"]),
        tuple(map(str, saved["notes"])),
        environment=state,
        _curve=curve,
        _wear=0.0 if state is None else real_number("wear", saved["wear"], 0),
        _origin=origin or None,
    )
