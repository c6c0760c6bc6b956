"""This finds the Kraus vectors of the first uses for one string of charges."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from optimize.channel.kraus import DUST, minimal_set
from optimize.channel.run import Run
from optimize.channel.symmetry import Frame, Sector
from optimize.families.base import jet_product
from optimize.linalg import Array, column_space, norm
from optimize.sdp.orbits import pair_orbits
from optimize.sdp.program import Gauge, Variables

String = tuple[int, ...]
_ROUNDING = 1e-13  # of the largest amplitude; what is weaker does not count towards a rank
_HOPELESS = 1e7  # entries of one level; its program would take terabytes
# With an environment, sizes are found by building the jets, so this must end sooner. A program past
# either would take gigabytes and hours.
_MOST_ROWS, _MOST_ENTRIES = 130, 1.5e5


def first_jet(run: Run) -> Array:
    """Jets are indexed (2, row, history, environment). Before any use there is one row."""
    return np.array([run.start, 0 * run.start])[:, None]


def after_use(jet: Array, frame: Frame, sector: Sector) -> Array:
    """Each row becomes one for each pair of the sector, and each history one for each operator."""
    linked = frame.linked
    local = linked.reshape(2, -1, *linked.shape[3:])[:, sector.pairs][:, :, sector.kraus]
    grown = jet_product(jet, local, lambda old, new: np.tensordot(old, new, (2, 3)))
    _, rows, histories, pairs, operators, levels = grown.shape
    grown = grown.transpose(0, 1, 3, 2, 4, 5).reshape(2, rows * pairs, -1, levels)
    if frame.jet.ndim == 4:
        return grown
    # An environment makes many histories lead to the same operator.
    flat = grown.swapaxes(2, 3).reshape(-1, histories * operators)
    flat = flat @ column_space(flat.T, _ROUNDING).conj()
    return flat.reshape(2, rows * pairs, levels, -1).swapaxes(2, 3)


def on_support(jet: Array) -> tuple[Array, Array]:
    """Return an isometry onto the rows that the jet spans, and the jet there."""
    basis = column_space(jet.swapaxes(0, 1).reshape(jet.shape[1], -1), _ROUNDING)
    return basis, np.tensordot(basis.conj(), jet, (0, 1)).swapaxes(0, 1)


def closed(jet: Array, remembers: bool) -> Array:
    """Return the jet after the last use, indexed (2, row, operator), cut to its rank."""
    jet = jet.reshape(2, jet.shape[1], -1)
    if not (remembers and (size := norm(jet))):
        return jet
    lift = DUST / (_ROUNDING * size)
    return np.array(minimal_set(*(lift * jet).swapaxes(1, 2))).swapaxes(1, 2) / lift


def sizes(run: Run, narrow: bool) -> Iterator[Counter[tuple[float, float]]]:
    """Count, after each use, how many strings have so many rows and histories.

    With `narrow`, rows are counted on their support. It ends early where that is hopeless.
    """
    level, jets = Counter({(1.0, 1.0): 1}), [first_jet(run)]
    for use in range(run.uses):
        frame, previous, level = run.frames[use % len(run.frames)], level, Counter()
        if run.remembers:  # ranks cannot be foreseen
            rows, entries = max(jet.shape[1] for jet in jets), sum(jet.size + 50 for jet in jets)
            if (narrow and rows > _MOST_ROWS) or entries > _MOST_ENTRIES:
                return
            jets = [after_use(jet, frame, sector) for jet in jets for sector in frame.sectors]
            if use == run.uses - 1:
                jets = [closed(jet, True) for jet in jets]
            elif narrow:
                jets = [on_support(jet)[1] for jet in jets]
            level.update((float(jet.shape[1]), float(jet.shape[2])) for jet in jets)
        for (size, histories), count in () if run.remembers else previous.items():
            for sector in frame.sectors:
                more, rank = size * len(sector.pairs), histories * len(sector.kraus)
                level[min(more, 2 * rank) if narrow else more, rank] += count
        yield level
        if sum(rows * rank * count for (rows, rank), count in level.items()) > _HOPELESS:
            return


def words(frames: Sequence[Frame], string: String, places: Sequence[int]) -> Array:
    """Return the Kraus operators of each history as one number, with use k as digit `places[k]`."""
    rank, found = max(frame.jet.shape[3] for frame in frames), np.zeros(1, int)
    for frame, charge, place in zip(frames, string, places, strict=True):
        found = np.add.outer(found, frame.sectors[charge].kraus * rank**place).ravel()
    return found


def shared_gauges(
    run: Run, strings: Sequence[String], variables: Variables
) -> Callable[[String], Gauge]:
    """Return the blocks of an h that commutes with the orders of equal uses."""
    frames = run.slots
    spelt = [words(frames, string, range(run.uses)[::-1]) for string in strings]
    rows = np.concatenate([np.repeat(word, len(word)) for word in spelt])
    columns = np.concatenate([np.tile(word, len(word)) for word in spelt])
    labels = pair_orbits(rows, columns, frames[0].jet.shape[3], run.uses, run.orders)
    parts = np.split(labels, np.cumsum([len(word) ** 2 for word in spelt])[:-1])
    blocks = [part.reshape(len(word), -1) for part, word in zip(parts, spelt, strict=True)]
    return dict(zip(strings, variables.gauges(blocks), strict=True)).__getitem__
