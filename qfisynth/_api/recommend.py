"""Choose the design, or the plain rival, that keeps the most information under errors."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from circuits.building.assembly import Experiment
from circuits.rivals import Rival, plain_rivals
from circuits.setting import Setting
from optimize.channel import Dynamics
from optimize.channel.dynamics import origins_of
from optimize.errors import InputError, one_of, whole_number
from optimize.families import FAMILIES
from qfisynth._api.choice import Fitting
from qfisynth._api.design import design, frontier
from qfisynth._api.sensor import Sensor, run_seconds
from qfisynth._reports.comparison import comparison
from qfisynth._reports.tables import Rows, Tabular
from qfisynth._results.design import Design
from qfisynth._results.frontier import Frontier
from synth.budget import Budget
from synth.routes.priced import Fits

_log = logging.getLogger("qfisynth")
_USES = (1, 2, 3)  # under errors, more seldom pay, and each takes minutes
_SCAN_EFFORT = 0.3  # of a single design's, since there is one search for each number of uses
_TIE = 1e-3  # within this, the simpler experiment wins


class _Entry(NamedTuple):
    kind: str
    design: Design
    fisher: float
    seconds: float | None


@dataclass(frozen=True, repr=False)
class Recommendation(Tabular):
    """Designs with the classical Fisher information that survives the errors.

    Attributes:
        fisher: For a fixed number of uses, of that many in all, so a shorter design is repeated.
            Otherwise, of one run.
        kinds: "ideal", "fitted", or the name of a baseline.
        seconds: For as many runs, with gates, readout and reset. None where that is not known.
        by_rate: Whether the best is that with the most information a second.
    """

    backend: str
    frontier: Frontier
    designs: tuple[Design, ...]
    fisher: tuple[float, ...]
    kinds: tuple[str, ...] = ()
    seconds: tuple[float | None, ...] = ()
    by_rate: bool = False
    notes: tuple[str, ...] = ()

    @property
    def _scores(self) -> list[float]:
        times = self.seconds if self.by_rate else [1.0] * len(self.fisher)
        return [value / (time or 1.0) for value, time in zip(self.fisher, times, strict=True)]

    @property
    def _best(self) -> int:
        near = [k for k, own in enumerate(self._scores) if own >= max(self._scores) * (1 - _TIE)]
        return min(
            near,
            key=lambda k: (
                self.designs[k].cnots + self.designs[k].readout_cnots,
                self.designs[k].uses,
            ),
        )

    @property
    def best(self) -> Design:
        return self.designs[self._best]

    @property
    def sensitivity(self) -> float | None:
        """The best design's standard error after one second of runs, in units of φ per √Hz."""
        return self._sensitivity(self._best)

    def _sensitivity(self, index: int) -> float | None:
        seconds, fisher = self.seconds[index], self.fisher[index]
        return (seconds / fisher) ** 0.5 if seconds and fisher else None

    def report(self) -> dict[str, Any]:
        """The comparison as plain data."""
        keys = ("method", "uses", "cnots", "readout_cnots", "qubits", "qfi")
        candidates = [
            {
                **{key: getattr(own, key) for key in keys},
                "kind": self.kinds[k],
                "channel": own.channel.name,
                "fisher": self.fisher[k],
                "seconds": self.seconds[k],
                "sensitivity": self._sensitivity(k),
                "best": k == self._best,
            }
            for k, own in enumerate(self.designs)
        ]
        gain = comparison(
            self._scores[self._best], {"ramsey": self._scores[self.kinds.index("ramsey")]}
        )
        return {
            "format_version": 1,
            "backend": self.backend,
            "candidates": candidates,
            "sensitivity": self.sensitivity,
            "gain": gain["gain"],
            "gain_db": gain["gain_db"],
            "notes": list(self.notes),
        }

    def _rows(self) -> Rows:
        rows: list[list[object]] = [
            ["kind", "method", "uses", "CNOTs", "readout", "ideal QFI", f"on {self.backend}"]
        ]
        rows[0] += ["channel"] * self.by_rate + ["per sqrt(Hz)"] * any(self.seconds) + [""]
        for own in self.report()["candidates"]:
            row = [own[key] for key in ("kind", "method", "uses", "cnots", "readout_cnots")]
            row += [f"{own['qfi']:.6g}", f"{own['fisher']:.6g}", *[own["channel"]] * self.by_rate]
            row += [f"{own['sensitivity'] or float('inf'):.4g}"] * any(self.seconds)
            rows.append([*row, "best" * own["best"]])
        return rows

    def __repr__(self) -> str:
        report, lines = self.report(), [super().__repr__()]
        if (sensitivity := self.sensitivity) is not None:
            hertz = (
                f" rad/s, or {sensitivity / 6.283185307179586:.4g} Hz,"
                if origins_of(self.best.channel)
                else ""
            )
            lines.append(f"sensitivity: {sensitivity:.4g}{hertz} per sqrt(Hz)")
        if report["gain"]:
            lines.append(f"gain on Ramsey: {report['gain']:.4g} ({report['gain_db']:+.2f} dB)")
        return "\n".join([*lines, *(f"note: {note}" for note in self.notes)])


def recommend(
    channel: Dynamics | Callable[[float], Dynamics] | None = None,
    uses: int | Iterable[int] | None = None,
    family: str = "seq",
    *,
    backend: Any = None,
    errors: Any = None,
    process: Any = None,
    probe_qubit: int | None = None,
    spread: float | None = None,
    durations: Mapping[str, float] | None = None,
    **options: Any,
) -> Recommendation:
    """The best experiment under a backend's or your own errors, which may be a baseline.

    For one channel and number of uses, it ranks the ideal frontier, the exact route, a fitted
    design and the baselines by their Fisher information. Otherwise it chooses what was left open,
    for the most information a second.

    Args:
        channel: A channel, a function of the waiting time, or None for the backend's qubit.
        uses: One number, several to choose from, or None for up to three.
        errors: An `Errors`, or a function from the waiting time to one.
        durations: Seconds for "cnot", "gate", "readout", "reset" and a "use", where no backend or
            waiting time gives them.
        options: As for `frontier`.
    """
    if backend is None and errors is None:
        raise InputError("recommend needs a backend or errors; without any, use design")
    family = one_of("family", family, FAMILIES)
    sensor = Sensor.checked(channel, backend, errors, process, probe_qubit, spread, durations)
    solver = options.pop("solver", "auto")
    budget = Budget(
        **{one_of("option", name, vars(Budget())): own for name, own in options.items()}
    )
    if by_rate := not isinstance(channel, Dynamics) or uses is None or isinstance(uses, Iterable):
        counts = _USES if uses is None else uses if isinstance(uses, Iterable) else [uses]
        counts = sorted({whole_number("uses", count, 1) for count in counts})
        front, entries = _by_rate(sensor, counts, family, budget, solver)
    else:
        front = frontier(channel, uses, family, solver=solver, **options)
        entries = list(_for_uses(sensor, front, budget, solver))
    kinds, designs, fisher, seconds = zip(*entries, strict=True)
    name = "these errors" if sensor.device is None else sensor.device.name
    notes = sensor.notes if any(seconds) else ()
    return Recommendation(name, front, designs, fisher, kinds, seconds, by_rate, notes)


def _entry(
    kind: str, sensor: Sensor, fitting: Fitting, rival: Rival, fits: Fits, runs: float = 1
) -> _Entry:
    """A rival as a design of its own, with its own optimum and baselines."""
    own = replace(fitting, uses=rival.plan.uses, family=rival.plan.family)
    own = fitting if (own.uses, own.family) == (fitting.uses, fitting.family) else own
    made = Design(own.records([rival], fits if own is fitting else Fits([], [], ""))[0])
    seconds = run_seconds(sensor, rival)
    return _Entry(kind, made, runs * rival.fisher, seconds and runs * seconds)


def _for_uses(sensor: Sensor, front: Frontier, budget: Budget, solver: str) -> Iterator[_Entry]:
    top, setting = front[-1], sensor.at(None)
    candidates = list(front)
    try:
        candidates.append(design(top.channel, top.uses, top.family, method="exact"))
    except InputError as error:
        _log.warning("the exact route is left out: %s", error)
    yield from _ideal_entries(sensor, setting, candidates)
    fitted = top.family in ("par", "seq")
    own_budget = budget if setting.device is None else replace(budget, coupling_map=None)
    fitting = Fitting(setting, top.uses, top.family if fitted else "seq", own_budget, solver)
    fits = fitting.fits if fitted else Fits([], [], "")
    if fitted:
        yield _entry("fitted", sensor, fitting, fitting.best(fits), fits)
    shorter = [("shorter", own) for own in fitting.shorter(fits).values()]
    for kind, rival in [*fitting.plain.items(), *shorter]:
        if rival.setting.qubits or setting.device is None:
            yield _entry(kind, sensor, fitting, rival, Fits([], [], ""), top.uses / rival.plan.uses)


def _ideal_entries(sensor: Sensor, setting: Setting, designs: list[Design]) -> Iterator[_Entry]:
    """A design that is too large for the device or for a noisy simulation is left out."""
    for index, own in enumerate(designs):
        label = f"the {own.method} design of {own.cnots} CNOTs"
        _log.info("simulating %s", label)
        try:
            plan, readout = own._record.plan, own._readout.gates
            fisher = setting.bench(Experiment(plan, own.channel, readout)).merit
        except InputError as error:
            if not index:
                raise
            _log.warning("%s is left out: %s", label, error)
            continue
        yield _Entry(
            "ideal", own, fisher, run_seconds(sensor, Rival(plan, readout, fisher, setting))
        )


def _by_rate(
    sensor: Sensor, counts: list[int], family: str, budget: Budget, solver: str
) -> tuple[Frontier, list[_Entry]]:
    if not counts:
        raise InputError("uses must hold at least one number")
    limit = budget.time_limit and budget.time_limit / len(counts)
    budget = replace(budget, effort=max(0.01, _SCAN_EFFORT * budget.effort), time_limit=limit)
    wait = sensor.best_ramsey_wait()
    sensor = sensor.with_probe(wait)
    plain = Fitting(sensor.at(wait), 1, "seq", budget, solver)
    entries = [
        _entry("ramsey", sensor, plain, plain_rivals(plain.setting, 1)["ramsey"], Fits([], [], ""))
    ]
    for uses in counts:
        _log.info("choosing the design and the wait for %d use(s)", uses)
        fitting, fits, rival = sensor.fastest(
            Fitting(sensor.at(wait and wait / uses**0.8), uses, family, budget, solver)
        )
        entries.append(_entry("fitted", sensor, fitting, rival, fits))
        if entries[-1] is max(entries[1:], key=lambda own: own.fisher / (own.seconds or 1)):
            leader = fitting, fits
    return Frontier([Design(record) for record in leader[0].frontier(leader[1])]), entries
