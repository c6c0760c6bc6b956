"""An estimate is the result that a user gets, for one parameter or for several."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import chdtri

from circuits.estimation.digits import DETUNING_SIGN, to_precision
from circuits.estimation.fit import Z95, Fit
from optimize.channel.parameters import as_point
from optimize.errors import real_number
from optimize.linalg import Array


@dataclass(frozen=True)
class Estimate:
    """An estimate is the most likely φ, with its error.

    Attributes:
        standard_error: How far estimates scatter from job to job. Unless drifts are fitted too, it
            is 1/√(shots × Fisher information) at the estimate. Where that misleads, as with an
            outcome unseen, it is the distance over which the log-likelihood falls by ½.
        systematic_error: On a device, the bias that drift may have left. It is the root of the sum
            of the squares of `systematics`. None if it is not known.
        systematics: The bias from one deviation of each kind of drift.
        seconds: For `measure_detuning`, the time of all shots on the device's clock.
        ramsey_error: For the same, the error that Ramsey would reach in that time at its best wait,
            if it knew the detuning and the contrast beforehand.
        credible: Under a prior, the central 95% of the posterior, and any end of the prior that
            fits as well. `phi` is then its best guess, and `standard_error` the root of its mean
            squared error. For the periodic cost, both are taken modulo 2π, around the guess.
        likely: The 95% interval from the likelihood itself, where that is not a parabola.
        chip: Under drift, the figures of the chip that the counts have narrowed down.
        window: The range in which no two values of φ give the same distribution.
        p_value: The chance of counts that fit this badly if the model is right.
        rivals: Other values of φ that fit the counts about as well.
        unit: "rad/s" for a qubit of a backend, where φ is its detuning. Otherwise it is the user's.
    """

    phi: float
    standard_error: float
    window: tuple[float, float]
    shots: int
    p_value: float
    warnings: tuple[str, ...]
    rivals: tuple[float, ...] = ()
    unit: str = ""
    systematic_error: float | None = 0.0
    systematics: dict[str, float] = field(default_factory=dict, hash=False)
    chip: dict[str, float] = field(default_factory=dict, hash=False)
    seconds: float | None = None
    ramsey_error: float | None = None
    credible: tuple[float, float] | None = None
    likely: tuple[float, float] | None = None

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% interval allows for both errors. It is `credible` or `likely`, if set."""
        reach = Z95 * math.hypot(self.standard_error, self.systematic_error or 0.0)
        return self.credible or self.likely or (self.phi - reach, self.phi + reach)

    def __str__(self) -> str:
        def shown(*values: float, between: str = " to ", scale: float = 1.0) -> str:
            error = self.standard_error / scale
            return between.join(to_precision(value / scale, error) for value in values)

        both, unit = (self.phi, self.standard_error), f" {self.unit}".rstrip()
        hertz = shown(*both, between=" +- ", scale=math.tau)
        lines = {
            f"phi = {shown(*both, between=' +- ')}{unit} from {self.shots} shots": True,
            f"frequency      {hertz} Hz ({DETUNING_SIGN})": self.unit,
            f"systematic     {shown(self.systematic_error or 0.0)}{unit}, which the interval "
            "allows for": self.systematics,
            f"95% {'credible' if self.credible else 'interval'}   {shown(*self.interval)}": True,
            f"unambiguous in {shown(*self.window)}": not self.credible,
            f"ideal Ramsey   +- {shown(self.ramsey_error or 0.0)}{unit} in the same "
            f"{self.seconds or 0:.3g} s": self.ramsey_error,
            f"as likely      {shown(*self.rivals, between=', ')}": self.rivals,
        }
        return "\n".join(line for line, applies in lines.items() if applies)


@dataclass(frozen=True, eq=False)
class JointEstimate:
    """A joint estimate holds the most likely values of several parameters, with their errors.

    Attributes:
        covariance: The inverse of the shots times the Fisher matrix at the estimate. Where that
            misleads, it is scaled to the errors that `Estimate.standard_error` describes.
        window: For each parameter, the range in which rivals were looked for.
        p_value: The chance of counts that fit this badly if the model is right.
        rivals: Other vectors that fit the counts about as well.
        likely: The 95% intervals from the likelihood itself, where that is not a parabola.
    """

    phi: Array
    covariance: Array
    names: tuple[str, ...]
    window: Array
    shots: int
    p_value: float
    warnings: tuple[str, ...]
    rivals: tuple[Array, ...]
    likely: Array | None = None

    @property
    def standard_error(self) -> Array:
        """This is the error of each parameter, with all others unknown."""
        return np.sqrt(self.covariance.diagonal())

    @property
    def interval(self) -> Array:
        """It has a row for each parameter, with the ends of its own 95% confidence interval."""
        plain = self.phi[:, None] + np.outer(self.standard_error, [-Z95, Z95])
        return plain if self.likely is None else self.likely

    def contains(self, phi: Any, level: float = 0.95) -> bool:
        """Tell if a vector lies in the confidence region, by the ratio of likelihoods.

        A copy that was pickled has no model, and takes the ellipsoid of the covariance.
        """
        point, errors = as_point(phi, len(self.phi), exact=True), self.standard_error
        if self in _FALLS:
            distance = 2 * _FALLS[self](point)
        else:
            gaps = (point - self.phi) / errors
            distance = gaps @ np.linalg.solve(self.covariance / np.outer(errors, errors), gaps)
        return bool(distance <= chdtri(len(point), 1 - real_number("level", level, 0, 1)))

    def __str__(self) -> str:
        lines, errors = [], self.standard_error
        for name, *values, ends in zip(self.names, self.phi, errors, self.interval, strict=True):
            value, error, low, high = (to_precision(one, values[1]) for one in (*values, *ends))
            beside = "" if self.likely is None else f" (95% in {low} to {high})"
            lines.append(f"{name} = {value} +- {error}{beside}")
        rivals = (f"as likely: {', '.join(map(to_precision, one, errors))}" for one in self.rivals)
        return "\n".join([*lines, f"from {self.shots} shots", *rivals])


_FALLS = WeakKeyDictionary[JointEstimate, Callable[[Array], float]]()


def with_likelihood(estimate: Any, fall: Callable[[Array], float]) -> Any:
    """Keep how far the log-likelihood falls at any φ beside an estimate, which stays plain data."""
    if isinstance(estimate, JointEstimate):
        _FALLS[estimate] = fall
    return estimate


def estimate_of(
    fit: Fit, shots: int, warnings: Sequence[str], names: Sequence[str] = (), credible: bool = False
) -> Any:
    """Return a `JointEstimate` if the parameters have names, and otherwise an `Estimate`."""
    common = shots, fit.p_value, tuple(warnings)
    if names:
        known = fit.phi, fit.covariance, tuple(names), fit.window
        return JointEstimate(*known, *common, fit.rivals, fit.ends)
    ends = None if fit.ends is None else tuple(fit.ends[0].tolist())
    return Estimate(
        fit.phi.item(),
        math.sqrt(fit.covariance.item()),
        tuple(fit.window[0].tolist()),
        *common,
        tuple(rival.item() for rival in fit.rivals),
        credible=ends if credible else None,
        likely=None if credible else ends,
    )
