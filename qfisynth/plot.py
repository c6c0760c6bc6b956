"""Each plot draws on `ax`, or on new axes, saves to `path` if given, and returns the axes."""

import io
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from optimize.channel import Dynamics
from optimize.channel.parameters import as_point
from optimize.errors import InputError, one_of
from optimize.families import FAMILIES
from qfisynth._files.atomic import write_atomically
from qfisynth._files.pictures import picture_format
from qfisynth._files.text import PathLike, as_path
from qfisynth._reports.comparison import TITLES
from qfisynth._sweep.table import Table

if TYPE_CHECKING:
    from circuits.estimation.estimate import JointEstimate
    from circuits.witness.verdict import Verdict
    from qfisynth._results.design import Design
    from qfisynth._results.frontier import Frontier

__all__ = ["circuit", "ellipse", "frontier", "growth", "hierarchy", "witness"]

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_STYLES: dict[str, dict[str, Any]] = {
    "par": {"color": "#0072B2", "linestyle": "-"},
    "seq": {"color": "#D55E00", "linestyle": "--"},
    "swi": {"color": "#009E73", "linestyle": "-."},
    "sup": {"color": "#CC79A7", "linestyle": "-"},
    "ico": {"color": "#000000", "linestyle": ":"},
}
_BASELINES: dict[str, dict[str, Any]] = {
    "shorter": {"color": "#009E73", "linestyle": (0, (5, 2, 1, 2)), "linewidth": 1},
    "ramsey": {"color": "0.35", "linestyle": (0, (1, 1.5)), "linewidth": 1.2},
    "ghz": {"color": "#E69F00", "linestyle": (0, (3, 3)), "linewidth": 1},
    "repetition": {"color": "#56B4E9", "linestyle": (0, (6, 2)), "linewidth": 1},
    "echo": {"color": "#D55E00", "linestyle": (0, (1, 1, 4, 1)), "linewidth": 1},
    "own": {"color": "#CC79A7", "linestyle": (0, (2, 1)), "linewidth": 1},
}


def hierarchy(
    table: Table, *, x: str | None = None, ax: Axes | None = None, path: PathLike | None = None
) -> Axes:
    """Draw the QFI of each family in a sweep, against the setting `x` (by default, the first)."""
    if not isinstance(table, Table) or not table:
        raise InputError("table must be the result of a sweep, with at least one row")
    columns = [*table.settings, "uses"]
    varied = [name for name in columns if len({row[name] for row in table}) > 1]
    x = one_of("column", x, columns) if x else (varied or columns)[0]
    axes, curves = _axes(ax, path), _curves(table, x, [name for name in varied if name != x])
    for (family, rest), points in curves.items():
        label = f"{FAMILIES[family].title}{rest}"
        style: dict[str, Any] = {**_STYLES[family], **({"color": None} if rest else {})}
        axes.plot(
            *zip(*sorted(points), strict=True),
            label=label,
            marker="." * (len(points) < 15),
            **style,
        )
    return _finished(axes, x, path)


def _curves(
    rows: Iterable[Mapping[str, Any]], x: str, others: Sequence[str]
) -> dict[tuple[str, str], list[tuple[Any, float]]]:
    curves: dict[tuple[str, str], list[tuple[Any, float]]] = {}
    for row in rows:
        if row["qfi"] is not None:
            key = row["family"], "".join(f", {name}={_short(row[name])}" for name in others)
            curves.setdefault(key, []).append((row[x], row["qfi"]))
    return curves


def _short(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def growth(
    channel: Dynamics,
    uses: Iterable[int],
    *,
    families: Iterable[str] = ("par", "seq"),
    ax: Axes | None = None,
    path: PathLike | None = None,
) -> Axes:
    """Draw the optimal QFI against the number of uses, beside the upper bounds and baselines.

    A family's curve ends where a point would take more than about half a minute.
    """
    from optimize.algorithm import memory_needed, optimum_of
    from optimize.bounds import bounds
    from synth.problem import Problem
    from synth.rivals import plain_candidates

    counts = sorted(uses) if isinstance(uses, Iterable) else range(1, uses + 1)
    axes, limits = _axes(ax, path), [bounds(channel, count) for count in counts]
    for name in [families] if isinstance(families, str) else families:
        family = one_of("family", name, FAMILIES)
        solved = [n for n in counts if memory_needed(channel, n, family) < 3e8]
        values = [optimum_of(channel, n, family).qfi for n in solved]
        axes.plot(
            solved,
            values,
            marker="o",
            markersize=4,
            label=FAMILIES[family].title,
            **_STYLES[family],
        )
    axes.plot(counts, [limit.parallel for limit in limits], color="0.55", label="bound on Par")
    axes.plot(counts, [limit.chained for limit in limits], "--", color="0.55", label="bound on Seq")
    contenders = [plain_candidates(Problem(channel, count)) for count in counts]
    for name in ("ramsey", "ghz", "repetition", "echo"):
        runs = [
            (n, plain[name]) for n, plain in zip(counts, contenders, strict=True) if name in plain
        ]
        values = [contender.value * n / contender.strategy.uses for n, contender in runs]
        if runs:
            axes.plot([n for n, _ in runs], values, label=TITLES[name], **_BASELINES[name])
    return _finished(axes, "uses", path)


def frontier(designs: "Frontier", *, ax: Axes | None = None, path: PathLike | None = None) -> Axes:
    """Draw what is measured against all CNOTs, with the teeth, the optima and the baselines."""
    from qfisynth._results.frontier import fisher_of, is_fitted, is_risk, is_whole, points_of

    if not hasattr(designs, "optima"):
        raise InputError("designs must be the result of qfisynth.frontier")
    axes, ideal = _axes(ax, path, (7, 3.6)), ", no errors" * is_fitted(designs)
    for family, value in reversed(designs.optima.items()):
        label = f"best {FAMILIES[family].title}{ideal}"
        axes.axhline(value, label=label, linewidth=1.2, **_STYLES[family])
    label = f"{FAMILIES[designs[0].family].title} circuits"
    sizes, values = zip(*points_of(designs), strict=True)
    if is_whole(designs):
        axes.step(sizes, values, "o-", where="post", color="black", label=label)
    else:
        read = [
            (one.total_cnots, fisher) for one in designs if (fisher := fisher_of(one)) is not None
        ]
        axes.plot(*zip(*read, strict=True), "o", color="black", label=label)
        axes.step(sizes, values, ".-", where="post", color="grey", label="their teeth, and QFI")
    for name, level in designs.baselines.items():
        if level is not None and name in _BASELINES:
            axes.axhline(level, label=TITLES[name], **_BASELINES[name])
    quantity = "risk" if is_risk(designs) else "Fisher information"
    axes.set(xlabel="CNOTs in all", ylabel=quantity)
    return _finished(axes, "CNOTs", path, labelled=True, beside=True)


def circuit(
    design: "Design", *, measure: bool = False, ax: Axes | None = None, path: PathLike | None = None
) -> Axes:
    """Draw the strategy's gates, with a box for each use, and a SWITCH as controlled swaps."""
    if not hasattr(design, "teeth"):
        raise InputError("design must be a Design")
    from qfisynth._results.design import drawing_of

    drawn = drawing_of(design, measure)
    columns = min(drawn.depth() + 3, 28)
    rows = (drawn.num_qubits + 1 + measure) * (1 + drawn.depth() // 16)
    axes = _axes(ax, path, size=(0.8 * columns, 0.7 * rows))
    slots = {f"slot_{k}": f"use\\ {k}" for k in range(1, design.uses + 1)}
    style = {"displaytext": slots, "displaycolor": dict.fromkeys(slots, ("#F0E442", "#000000"))}
    drawn.draw("mpl", ax=axes, style={"name": "clifford", **style})
    return _saved(axes, path)


def witness(
    results: "Verdict | Iterable[Verdict]", *, ax: Axes | None = None, path: PathLike | None = None
) -> Axes:
    """Draw what each witness measured, with its standard error, beside the families' bounds."""
    listed = list(results) if isinstance(results, Iterable) else [results]
    if not listed or not all(hasattr(one, "sigmas") for one in listed):
        raise InputError("results must be those of one or more witnesses")
    bounds = {family: bound for one in listed for family, bound in one.bounds.items()}
    if not all(
        np.allclose([bounds[k] for k in one.bounds], [*one.bounds.values()]) for one in listed
    ):
        raise InputError("these witnesses differ in their channel or their uses; draw them apart")
    axes = _axes(ax, path, (6.2, 3.6))
    for family in sorted(bounds, key=bounds.__getitem__, reverse=True):
        label = f"bound on {FAMILIES[family].title}"
        axes.axhline(bounds[family], label=label, linewidth=1.2, **_STYLES[family])
    names = []
    for place, one in enumerate(listed):
        colour = _STYLES[one.family]["color"]
        axes.errorbar(place, one.fisher, one.standard_error, fmt="o", capsize=4, color=colour)
        if one.limit > one.bounds[one.beats]:
            axes.hlines(one.limit, place - 0.3, place + 0.3, "0.4", label="limit after checks")
        over = f"\n{one.sigmas:.1f}σ over {FAMILIES[one.beats].title}" * (one.sigmas >= 1)
        names.append(FAMILIES[one.family].title + over)
    axes.set_xticks(range(len(listed)), names)
    axes.set(xlim=(-0.6, len(listed) - 0.4), ylabel="measured Fisher information")
    return _finished(axes, "", path, labelled=True, beside=True)


def ellipse(
    estimate: "JointEstimate",
    parameters: Sequence[int | str] = (0, 1),
    *,
    truth: Any = None,
    ax: Axes | None = None,
    path: PathLike | None = None,
) -> Axes:
    """Draw the 68% and 95% regions of two parameters, by place or name, with the rest unknown."""
    if not hasattr(estimate, "covariance"):
        raise InputError("estimate must be that of a design for several parameters")
    known = {name: k for k, name in enumerate(estimate.names)} | {
        str(k): k for k in range(len(estimate.names))
    }
    if (
        len(pair := [known[one_of("parameter", one, known)] for one in parameters]) != 2
        or pair[0] == pair[1]
    ):
        raise InputError("parameters must name two different ones")
    axes, angles = _axes(ax, path, (4.6, 3.6)), np.linspace(0, 2 * np.pi, 200)
    rim = np.linalg.cholesky(estimate.covariance[np.ix_(pair, pair)]) @ [
        np.cos(angles),
        np.sin(angles),
    ]
    for level, dashes in (0.68, "-"), (0.95, "--"):
        curve = estimate.phi[pair, None] + np.sqrt(-2 * np.log(1 - level)) * rim
        axes.plot(*curve, dashes, color="#0072B2", label=f"{level:.0%}")
    axes.plot(*estimate.phi[pair], "o", color="#0072B2", label="estimate")
    if truth is not None:
        axes.plot(
            *as_point(truth, len(estimate.phi), exact=True)[pair], "x", color="black", label="truth"
        )
    axes.set(xlabel=estimate.names[pair[0]], ylabel=estimate.names[pair[1]])
    return _finished(axes, "", path, labelled=True, beside=True)


def _axes(ax: Axes | None, path: PathLike | None, size: tuple[float, float] = (5.5, 3.6)) -> Axes:
    if path is not None:
        picture_format(path)
    if ax is not None:
        return ax
    if path is not None:  # a file needs no window, and should leave none open
        return Figure(figsize=size, layout="constrained").subplots()
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def _finished(
    axes: Axes, x: str, path: PathLike | None, *, labelled: bool = False, beside: bool = False
) -> Axes:
    if not labelled:
        axes.set(xlabel=x, ylabel="quantum Fisher information")
    if x in ("uses", "CNOTs"):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if isinstance(formatter := axes.xaxis.get_major_formatter(), ScalarFormatter):
        formatter.set_powerlimits((-2, 4))  # labels such as 0.000025 would run into each other
    if axes.lines:
        place: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)} if beside else {}
        axes.legend(frameon=False, **place)
    return _saved(axes, path)


def _saved(axes: Axes, path: PathLike | None) -> Axes:
    if path is not None and (figure := axes.get_figure(root=True)):
        buffer = io.BytesIO()
        figure.savefig(buffer, format=picture_format(path), dpi=150, bbox_inches="tight")
        write_atomically({as_path(path): buffer.getvalue()})
    return axes
