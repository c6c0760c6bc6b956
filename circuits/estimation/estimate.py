"""The result of an estimation."""

import math
from dataclasses import dataclass, field

from circuits.estimation.digits import to_precision


@dataclass(frozen=True)
class Estimate:
    """The most likely φ, with its error.

    Attributes:
        standard_error: How far estimates scatter from job to job. Unless drifts are fitted too, it
            is 1/√(shots × Fisher information) at the estimate.
        systematic_error: On a device, the bias that drift may have left. It is the root of the sum
            of the squares of `systematics`. None if the circuit is too wide to find it.
        systematics: The bias from one deviation of each kind of drift.
        seconds: For `measure_detuning`, the time of all shots on the device's clock.
        ramsey_error: For the same, the error that Ramsey would reach in that time at its best wait,
            if it knew the detuning and the contrast beforehand.
        credible: Under a prior, the central 95% of the posterior. `phi` is then its best guess,
            and `standard_error` the root of its mean squared error. For the periodic cost,
            both that error and this range are taken modulo 2π, around the guess.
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

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval, which allows for both errors, or else `credible`."""
        if self.credible:
            return self.credible
        reach = 1.959964 * math.hypot(self.standard_error, self.systematic_error or 0.0)
        return self.phi - reach, self.phi + reach

    def __str__(self) -> str:
        def shown(*values: float) -> list[str]:
            return [to_precision(value, self.standard_error) for value in values]

        lines = [
            f"phi = {' +- '.join(shown(self.phi, self.standard_error))} from {self.shots} shots",
            f"95% interval   {' to '.join(shown(*self.interval))}",
            f"unambiguous in {' to '.join(shown(*self.window))}",
        ]
        if self.credible:
            lines[1:] = [lines[1].replace("interval", "credible")]
        if self.systematics:
            bias = to_precision(self.systematic_error or 0.0, self.standard_error)
            lines.insert(
                1, f"systematic     {bias} {self.unit}".rstrip() + ", which the interval allows for"
            )
        if self.unit:
            hertz, error = self.phi / math.tau, self.standard_error / math.tau
            lines[0] = lines[0].replace(" from", f" {self.unit} from")
            lines.insert(
                1, f"frequency      {to_precision(hertz, error)} +- {to_precision(error, error)} Hz"
            )
        if self.ramsey_error:
            ramsey = to_precision(self.ramsey_error, self.standard_error)
            lines.append(f"ideal Ramsey   +- {ramsey} {self.unit} in the same {self.seconds:.3g} s")
        if self.rivals:
            lines.append(f"as likely      {', '.join(shown(*self.rivals))}")
        return "\n".join(lines)
