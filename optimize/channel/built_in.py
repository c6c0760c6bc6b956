"""These are the Kraus operators of the built-in noise models, and the channels made from them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optimize.channel import Channel
from optimize.channel.curves import SignalCurve
from optimize.channel.operators import MAX_DIMENSION
from optimize.errors import InputError, one_of, real_number, whole_number
from optimize.linalg import PAULIS, Array


def _damping(p: float, excited: float) -> Array:
    p, excited = real_number("p", p, 0, 1), real_number("excited", excited, 0, 1)
    decay = np.array([[[1, 0], [0, math.sqrt(1 - p)]], [[0, math.sqrt(p)], [0, 0]]])
    return np.concatenate(
        [math.sqrt(1 - excited) * decay, math.sqrt(excited) * decay[:, ::-1, ::-1]]
    )


def _pauli(px: float, py: float, pz: float) -> Array:
    weights = [real_number(*item, 0, 1) for item in [("px", px), ("py", py), ("pz", pz)]]
    if sum(weights) > 1 + 1e-12:
        raise InputError(f"px + py + pz must be at most 1, not {sum(weights):g}")
    return np.sqrt([max(0, 1 - sum(weights)), *weights])[:, None, None] * PAULIS


def _relaxation(t1: float, t2: float, excited: float, t: float) -> Array:
    t1, t2 = (
        value if value == math.inf else real_number(name, value, 1e-300)
        for name, value in (("t1", t1), ("t2", t2))
    )
    if t2 > 2 * t1 * (1 + 1e-15):
        raise InputError(f"T2 ≤ 2 T1 must hold: t2 is {t2:.15g}, and twice t1 is {2 * t1:.15g}")
    t = real_number("t", t, 0)
    flips = _pauli(0, 0, max(0.0, -math.expm1(t / (2 * t1) - t / t2) / 2))
    return (flips[:, None] @ _damping(-math.expm1(-t / t1), excited)).reshape(-1, 2, 2)


def _erasure(p: float) -> Array:
    p, kraus = real_number("p", p, 0, 1), np.zeros((3, 3, 2))
    kraus[0, :2], kraus[1:, 2] = math.sqrt(1 - p) * np.eye(2), math.sqrt(p) * np.eye(2)
    return kraus


def _swap(g: float, t: float) -> Array:
    angle = real_number("g", g, -1e50, 1e50) * t
    return np.array(
        [np.diag([np.exp(-1j * angle), np.cos(angle)]), [[0, -1j * np.sin(angle)], [0, 0]]]
    )


def _swap_unitary(g: float, t: float) -> Array:
    angle = real_number("g", g, -1e50, 1e50) * t
    return (np.cos(angle) * np.eye(4) - 1j * np.sin(angle) * np.eye(4)[[0, 2, 1, 3]])[None]


def _offsets(angles: Array) -> Array:
    """Return the diagonal of rz by the angle that the environment's level selects."""
    return np.exp(-0.5j * np.outer(angles, [1, -1])).ravel()


def _telegraph(p: float, c: float) -> Array:
    angle, c = 2 * math.asin(math.sqrt(real_number("p", p, 0, 1))), real_number("c", c, -1, 1)
    steps = np.diag(np.sqrt([1 + c, 1 - c, 1 - c, 1 + c]) / math.sqrt(2)).reshape(4, 2, 2)
    return np.kron(steps, np.eye(2)) * _offsets(np.array([angle, -angle]))


def _quadrature(levels: int) -> tuple[Array, Array]:
    if whole_number("levels", levels, 2) > MAX_DIMENSION // 2:
        raise InputError(f"levels must be at most {MAX_DIMENSION // 2}, not {levels}")
    nodes, weights = np.polynomial.hermite_e.hermegauss(levels)
    return nodes, weights / weights.sum()


def _gaussian(sigma: float, levels: int) -> Array:
    return np.diag(_offsets(real_number("sigma", sigma, 0, 1e50) * _quadrature(levels)[0]))[None]


def _wear(settings: dict[str, Any]) -> float:
    """Gauss-Hermite quadrature misses the mean of exp(ixδ/σ) by at most x^2n n!/(2n)!."""
    if (n := settings.get("levels")) is None:
        return 0.0
    return settings["sigma"] / (1e-7 * math.factorial(2 * n) / math.factorial(n)) ** (0.5 / n)


def _random(seed: int, rank: int, dimension: int) -> Array:
    size, rank = whole_number("dimension", dimension, 2), whole_number("rank", rank, 1)
    if size > MAX_DIMENSION or rank > size**2:
        raise InputError(f"dimension must be at most {MAX_DIMENSION}, and rank at most its square")
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    isometry, triangle = np.linalg.qr(rng.normal(size=(rank * size, 2 * size)).view(complex))
    return (isometry * np.sign(triangle.diagonal().real)).reshape(rank, size, size)


_NOISES: dict[str, Callable[..., Array]] = {
    "amplitude_damping": lambda p, excited, t: _damping(p, excited),
    "dephasing": lambda p, t: _pauli(0, 0, real_number("p", p, 0, 1)),
    "transverse_dephasing": lambda p, t: _pauli(real_number("p", p, 0, 1), 0, 0),
    "depolarising": lambda p, t: _pauli(*[real_number("p", p, 0, 1) / 4] * 3),
    "pauli": lambda px, py, pz, t: _pauli(px, py, pz),
    "relaxation": _relaxation,
    "erasure": lambda p, t: _erasure(p),
    "swap_noise": _swap,
    "random": lambda seed, rank, dimension, t: _random(seed, rank, dimension),
    "telegraph": lambda p, c, t: _telegraph(p, c),
    "swap_memory": _swap_unitary,
    "gaussian_offset": lambda sigma, levels, t: _gaussian(sigma, levels),
}
_ENVIRONMENTS: dict[str, Callable[[dict[str, Any]], Array]] = {
    "telegraph": lambda settings: np.eye(2) / 2,
    "swap_memory": lambda settings: np.diag([1.0, 0.0]),
    "gaussian_offset": lambda settings: np.diag(_quadrature(settings["levels"])[1]),
}
_DEFAULTS = {"phi": 1, "t": 1, "excited": 0, "noise_first": False, "estimate": "phi"}


def _signal(name: str, settings: dict[str, Any]) -> SignalCurve:
    arguments = {k: v for k, v in settings.items() if k not in ("phi", "noise_first", "estimate")}
    arguments["t"] = real_number("t", arguments["t"], -1e50, 1e50)
    noise, first = _NOISES[name](**arguments), settings["noise_first"]
    hidden = len(_ENVIRONMENTS[name](arguments)) if name in _ENVIRONMENTS else 1
    levels = noise.shape[2] // hidden
    spin = np.pad(
        (levels - 1) / 2 - np.arange(levels), (0, noise.shape[1] // hidden - levels if first else 0)
    )
    return SignalCurve(noise, np.diag(np.tile(spin, hidden)), arguments["t"], first)


@dataclass(frozen=True)
class RateCurve:
    """A built-in channel as a function of the setting that is estimated."""

    name: str
    settings: dict[str, Any]

    def __call__(self, value: float) -> Array:
        settings = {**self.settings, self.settings["estimate"]: float(value)}
        return _signal(self.name, settings)(real_number("phi", settings["phi"]))


def built_in(name: str, **given: Any) -> Channel:
    settings = {k: v.item() if isinstance(v, np.generic) else v for k, v in given.items()}
    fixed = ("noise_first", "estimate", "seed", "rank", "dimension", "levels")
    signal, unknowns = _signal(name, settings), [k for k in settings if k not in fixed]
    unknown = one_of("parameter to estimate", settings["estimate"], unknowns)
    angle = real_number("phi", settings["phi"]) * settings["t"]
    rotated = unknown not in ("phi", "t") and angle != 0
    usual = {k: v for k, v in _DEFAULTS.items() if k != "phi" or not rotated}
    label = f"{name}:" + ",".join(f"{k}={v}" for k, v in settings.items() if usual.get(k, ...) != v)
    state = _ENVIRONMENTS[name](settings) if name in _ENVIRONMENTS else None
    if unknown == "phi":
        options = {key: settings[key] for key in ("phi", "t", "noise_first")}
        channel = Channel.from_noise(
            signal.noise, signal.generator, name=label, environment=state, **options
        )
        return replace(channel, _wear=_wear(settings))
    curve = RateCurve(name, {**settings, "estimate": unknown})
    note = f"each use also rotates the probe by phi t = {angle:.6g} rad; phi=0 removes that"
    point = real_number(unknown, settings[unknown])
    channel = Channel.from_function(curve, phi=point, name=label, environment=state)
    return replace(channel, notes=(note,) * rotated, _curve=curve, _wear=_wear(settings))


def relaxation_with_offset(
    sigma: float, levels: int, *, t1: float, t2: float, excited: float, t: float, phi: float
) -> Channel:
    """The qubit relaxes, and each use of a run has the same Gaussian turn of sigma radians."""
    noise = np.kron(np.eye(levels), _relaxation(t1, t2, excited, t)) @ _gaussian(sigma, levels)
    state = np.diag(_quadrature(levels)[1])
    channel = Channel.from_noise(noise, PAULIS[3] / 2, phi=phi, t=t, environment=state)
    return replace(channel, _wear=_wear({"sigma": sigma, "levels": levels}))


def field_channel(b: Sequence[float], t: float, damping: float, dephasing: float) -> Channel:
    flips = _pauli(0, 0, real_number("dephasing", dephasing, 0, 1))
    noise = (flips[:, None] @ _damping(real_number("damping", damping, 0, 1), 0)).reshape(-1, 2, 2)
    names = "bx", "by", "bz"
    settings = dict(zip(names, b, strict=True)) | {
        "t": t,
        "damping": damping,
        "dephasing": dephasing,
    }
    label = "field:" + ",".join(f"{k}={v}" for k, v in settings.items() if v or k in names)
    return Channel.from_noise(noise, PAULIS[1:], phi=b, t=t, name=label, names=names)


@dataclass(frozen=True)
class DecayCurve:
    """This is a qubit that waits, as a function of its detuning, 1/T1 and 1/T2."""

    t: float

    def __call__(self, phi: Any) -> Array:
        detuning, *rates = map(float, phi)
        t1, t2 = (
            1 / real_number(name, rate, 1e-300)
            for name, rate in zip(("gamma1", "gamma2"), rates, strict=True)
        )
        return SignalCurve(_relaxation(t1, t2, 0.0, self.t), PAULIS[3] / 2, self.t, False)(detuning)


def decay_channel(point: Sequence[float], t: float) -> Channel:
    curve, names = DecayCurve(real_number("t", t, 1e-300)), ("detuning", "gamma1", "gamma2")
    label = "decaying_qubit:" + ",".join(
        f"{k}={v}" for k, v in (*zip(names, point, strict=True), ("t", t))
    )
    if not 0 < real_number("gamma1", point[1]) < 2 * real_number("gamma2", point[2]):
        raise InputError("gamma1 must be above 0, and below twice gamma2")
    return replace(Channel.from_function(curve, phi=point, name=label, names=names), _curve=curve)
