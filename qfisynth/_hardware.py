"""Choose the design that keeps the most information on a noisy device."""

import logging
from dataclasses import dataclass
from typing import Any

from circuits.devices.backends import as_device
from optimize.channel import Channel
from optimize.errors import InputError
from qfisynth._compile import design, frontier
from qfisynth._design import Design
from qfisynth._frontier import Frontier
from qfisynth._tables import Rows, Tabular

_log = logging.getLogger("qfisynth")


@dataclass(frozen=True, repr=False)
class Recommendation(Tabular):
    """Designs with the classical Fisher information that survives a backend's errors."""

    backend: str
    frontier: Frontier
    designs: tuple[Design, ...]
    fisher: tuple[float, ...]

    @property
    def best(self) -> Design:
        return self.designs[self.fisher.index(max(self.fisher))]

    def report(self) -> dict[str, Any]:
        """The comparison as plain data."""
        keys = ("method", "cnots", "readout_cnots", "qubits", "qfi")
        candidates = [
            {**{key: getattr(own, key) for key in keys}, "fisher": fisher, "best": own is self.best}
            for own, fisher in zip(self.designs, self.fisher, strict=True)
        ]
        return {"format_version": 1, "backend": self.backend, "candidates": candidates}

    def _rows(self) -> Rows:
        rows = [
            (
                d.method,
                d.cnots,
                d.readout_cnots,
                f"{d.qfi:.6g}",
                f"{f:.6g}",
                "best" * (d is self.best),
            )
            for d, f in zip(self.designs, self.fisher, strict=True)
        ]
        return [("method", "CNOTs", "readout", "ideal QFI", f"on {self.backend}", ""), *rows]


def recommend(
    channel: Channel,
    uses: int,
    family: str = "seq",
    *,
    backend: Any,
    process: Any = None,
    **options: Any,
) -> Recommendation:
    """Rank each point of the frontier, and the exact route, under a backend's errors.

    Other options go to `frontier`. A design that is too large for the device or for a noisy
    simulation is left out, with a note.
    """
    device = as_device(backend)
    front = frontier(channel, uses, family, **options)
    candidates, scored = list(front), []
    try:
        candidates.append(design(channel, uses, family, method="exact"))
    except InputError as error:
        _log.warning("the exact route is left out: %s", error)
    for candidate in candidates:
        label = f"the {candidate.method} design of {candidate.cnots} CNOTs"
        _log.info("simulating %s on %s", label, device.name)
        try:
            scored.append(
                (candidate, candidate.fisher_information(backend=device, process=process))
            )
        except InputError as error:
            if not scored:
                raise
            _log.warning("%s is left out: %s", label, error)
    designs, fisher = zip(*scored, strict=True)
    return Recommendation(device.name, front, designs, fisher)
