"""This holds the points of a sweep, and the work done at each."""

import hashlib
import itertools
import json
import math
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from optimize.algorithm import optimum_of, orders_for
from optimize.channel import Dynamics
from optimize.channel.dynamics import Entry
from optimize.errors import InputError, NoRoomError, one_of, whole_number
from optimize.families import FAMILIES
from optimize.linalg import Array
from optimize.machine import blas_threads
from qfisynth._api.named_channel import (
    Source,
    channel_of,
    given_settings,
    setting_names,
    source_named,
)
from qfisynth._files.channel import ChannelFile
from qfisynth._sweep.table import COUNTS, FIXED_COLUMNS, FORMAT_VERSION, NO_ROOM, Row

MAX_POINTS = 1_000_000


@dataclass(frozen=True)
class Job:
    """This is what all points share. `cnots` has the options of `design`, if any are wanted."""

    channel: Source | Dynamics | Callable[..., Dynamics]
    label: str
    fingerprint: str
    unscaled_fingerprint: str  # blind to a tiny derivative; a table that bears it still resumes
    cnots: dict[str, Any] | None

    def build(self, settings: Mapping[str, Any]) -> Dynamics:
        if isinstance(self.channel, str | tuple):
            return channel_of(self.channel, **settings)
        return self.channel if isinstance(self.channel, Dynamics) else self.channel(**settings)


@dataclass(frozen=True)
class Point:
    number: int
    settings: dict[str, Any]
    uses: int
    family: str


def _listed(name: str, values: Any) -> list[Any]:
    many = isinstance(values, Iterable) and not isinstance(values, str)
    given = list(itertools.islice(values, MAX_POINTS + 1)) if many else [values]
    plain = [value.item() if isinstance(value, np.generic) else value for value in given]
    if not plain or not all(isinstance(value, numbers.Real | str) for value in plain):
        raise InputError(f"{name} must be one or more numbers or names")
    return plain


def laid_out(
    channel: Any,
    settings: Mapping[str, Any],
    uses: Any,
    families: Any,
    cnots: dict[str, Any] | None,
) -> tuple[Job, list[Point]]:
    if not isinstance(settings, Mapping):
        raise InputError("settings must map names to values, as in {'p': [0.1, 0.2]}")
    if isinstance(channel, str | os.PathLike):
        channel = [channel]
    if isinstance(channel, list | tuple):
        if not channel or not all(isinstance(c, str | os.PathLike | ChannelFile) for c in channel):
            raise InputError("a list must hold names or files; join Channels by qfisynth.sequence")
        read = (c if isinstance(c, ChannelFile) else source_named(os.fspath(c)) for c in channel)
        channel = tuple(read) if len(channel) > 1 else next(read)
    axes = {str(name): _listed(name, values) for name, values in settings.items()}
    if isinstance(channel, str | ChannelFile | tuple):
        axes = {
            one_of("setting", name, setting_names(channel)): values for name, values in axes.items()
        }
    if clash := set(axes) & set(FIXED_COLUMNS):
        raise InputError(
            f"a setting cannot be called {clash.pop()}, which is a column of the table"
        )
    counts = [whole_number("uses", count, 1) for count in _listed("uses", uses)]
    names = [one_of("family", name, FAMILIES) for name in _listed("families", families)]
    if math.prod(map(len, [*axes.values(), counts, names])) > MAX_POINTS:
        raise InputError(f"a sweep can have at most {MAX_POINTS:,} points")
    marks, version = [], 1 if cnots is None else FORMAT_VERSION  # only the counts have changed
    for scaled in (True, False):
        label, identity = _identified(channel, axes, scaled)
        description = json.dumps([identity, axes, counts, names, cnots], default=str)
        marks.append(f"v{version}-{hashlib.sha256(description.encode()).hexdigest()[:12]}")
    grid = itertools.product(itertools.product(*axes.values()), counts, names)
    points = [
        Point(number, dict(zip(axes, values, strict=True)), count, name)
        for number, (values, count, name) in enumerate(grid)
    ]
    return Job(channel, label, marks[0], marks[1], cnots), points


def _identified(channel: Any, axes: dict[str, list[Any]], scaled: bool) -> tuple[str, Any]:
    """Return the channel's label, and what tells it from any other."""
    if isinstance(channel, tuple):
        labels, identities = zip(
            *(_identified(entry, axes, scaled) for entry in channel), strict=True
        )
        return " then ".join(labels), identities
    if isinstance(channel, ChannelFile):
        if scaled:
            channel()  # a bad file is refused now, and not at each point
        return channel.name, channel.digest
    if isinstance(channel, str):
        fixed = given_settings(channel, dict.fromkeys(axes))
        return channel, [channel.partition(":")[0].lower(), sorted(fixed.items())]
    if isinstance(channel, Dynamics):
        if axes:
            raise InputError("a Channel has no settings to vary; pass the function that builds it")
        return channel.name, _digits(channel, scaled)
    if not callable(channel):
        raise InputError("channel must be a built-in's name, a file, a Channel or a function")
    # A function has no stable identity, so a few of the channels that it builds stand for it.
    samples = []
    for share in (0, 0.5, 0.99):
        try:
            samples.append(
                _digits(channel(**{k: v[int(share * len(v))] for k, v in axes.items()}), scaled)
            )
        except Exception as error:  # the point itself will record the failure
            samples.append(type(error).__name__)
    label = getattr(channel, "__name__", type(channel).__name__)
    return label, [label, samples]


def _digits(channel: Dynamics, scaled: bool) -> str:
    state = "" if channel.environment is None else _rounded(channel.environment.astype(complex))
    return "".join(_action(entry, scaled) for entry in channel.entries) + state


def _rounded(array: Array) -> str:
    return json.dumps((array.view(float).round(7) + 0.0).tolist())


def _action(channel: Entry, scaled: bool) -> str:
    """Return the action on a generic state, rounded so that the last bits do not matter."""
    levels = np.arange(channel.kraus.shape[2])
    state = np.exp(1j * levels**2) * (levels + 1)
    out, slope = channel.kraus @ state, channel.derivative @ state
    size = float(np.abs(channel.derivative).max())
    unit = float(f"{size:.3g}") if scaled and size and not 1e-2 < size < 1e2 else None
    slope = slope / (unit or 1)
    half = slope.T @ out.conj()
    return _rounded(np.array([out.T @ out.conj(), half + half.conj().T])) + str(unit or "")


def blank_row(job: Job, point: Point, error: str = "") -> Row:
    results = [
        "qfi",
        "lower",
        "upper",
        *([*COUNTS, "circuit_qfi", "measured_fisher"] if job.cnots is not None else []),
    ]
    return {
        "channel": job.label,
        **point.settings,
        "uses": point.uses,
        "family": point.family,
        **dict.fromkeys(results),
        "error": " ".join(error.split())[:500],
        "point": point.number,
        "sweep": job.fingerprint,
    }


def computed(job: Job, point: Point) -> Row:
    """Find one row on one core, since the points are spread over all of them."""
    results: Row = {}
    try:
        with blas_threads(1):
            channel = job.build(point.settings)
            # Unlike the default of `design`, this gives a column the same meaning in every row.
            options: dict[str, Any] = {"measured": False, **(job.cnots or {}), "workers": 1}
            if point.family not in ("swi", "sup"):  # the other families have one order, or any
                options.pop("orders", None)
            orders = orders_for(channel, point.uses, point.family, options.get("orders"))
            best = optimum_of(channel, point.uses, point.family, orders=orders)
            results = {"qfi": best.qfi, "lower": best.lower, "upper": best.upper}
            if not best.certified:
                results["error"] = "the bracket is wider than promised"
            if job.cnots is not None and point.family != "ico":
                from qfisynth._api.design import design  # most sweeps need no Qiskit
                from qfisynth._results.frontier import costs_of, fisher_of

                made = design(channel, point.uses, point.family, **options)
                results |= costs_of(made) | {"qubits": made.qubits, "circuit_qfi": made.qfi}
                results["measured_fisher"] = fisher_of(made)
    except Exception as error:  # a user's function may raise anything
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        if isinstance(error, NoRoomError | MemoryError):
            cause = f"{NO_ROOM}: {cause}"
        return blank_row(job, point, cause) | results
    return blank_row(job, point) | results
