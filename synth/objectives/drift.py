"""This objective is the whole error of a job on a chip that has drifted since its calibration."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, ClassVar

from optimize.errors import InputError, one_of, real_number, whole_number
from synth.objectives.measured import MeasuredFisher


@dataclass(frozen=True, kw_only=True)
class Drift:
    """A drift says how far a chip may be from its calibration.

    Each figure is a standard deviation. It is independent from qubit to qubit, and what it
    describes stays constant through one job.

    Attributes:
        t1: The share by which each T1 may be off.
        t2: The same for T2, and for a T2* that was given.
        readout: The same for each of the two readout errors.
        rotation: The same for the angle of sx and x.
        zz: The same for the static ZZ coupling of each pair.
        detuning: That of each qubit but the probe, in rad/s.
        shots: The shots of one job. The more there are, the more a bias matters.
    """

    t1: float = 0.2
    t2: float = 0.2
    readout: float = 0.3
    rotation: float = 0.01
    zz: float = 0.05
    detuning: float = 2 * math.pi * 10e3
    shots: int = 100_000

    def __post_init__(self) -> None:
        for name in "t1", "t2", "readout", "rotation", "zz", "detuning":
            deviation = real_number(f"the drift's {name}", getattr(self, name), 0)
            if name != "detuning" and deviation > 1:
                raise InputError(
                    f"the drift's {name} is a share of the calibrated value, as 0.2 is for 20%, "
                    f"so it must be at most 1, not {deviation:g}"
                )
            object.__setattr__(self, name, deviation)
        object.__setattr__(self, "shots", shot_count("the drift's shots", self.shots))


def shot_count(name: str, shots: Any, least: int = 1) -> int:
    """People write 1e5 for a whole number."""
    whole = isinstance(shots, float) and shots.is_integer()
    if (count := whole_number(name, int(shots) if whole else shots, least)) > 10**15:
        raise InputError(f"{name} must be at most 10^15")
    return count


def as_drift(given: object) -> Drift:
    """Make a drift from a `Drift`, or from its fields by name, as a file holds them."""
    if isinstance(given, Mapping):
        names = [field.name for field in fields(Drift)]
        return Drift(**{one_of("kind of drift", key, names): given[key] for key in given})
    if not isinstance(given, Drift):
        raise InputError(f"drift must be a qfisynth.Drift, not a {type(given).__name__}")
    return given


@dataclass(frozen=True)
class UnderDrift(MeasuredFisher):
    """Its merit is 1/(shots × (variance + squared bias)), for the best cycle of circuits.

    A circuit and its mirror image cancel most biases, and lose no information. So the search
    scores the Fisher information, and the whole error then chooses among what it has found.
    """

    drift: Drift

    option: ClassVar[str] = "drift"
    title: ClassVar[str] = "with the bias from drift counted as error"

    def __post_init__(self) -> None:
        object.__setattr__(self, "drift", as_drift(self.drift))

    @property
    def value(self) -> dict[str, float]:
        return asdict(self.drift)
