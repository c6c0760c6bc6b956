"""A Kraus representation is free in its size, and in its gauge."""

import numpy as np

from optimize.linalg import Array, dagger, norm

DUST = 3e-7  # operators below this norm act with a probability under 1e-13


def minimal_set(kraus: Array, derivative: Array) -> tuple[Array, Array]:
    """Remix to orthogonal operators, largest first, and drop those that do nothing.

    An operator that vanishes at the working point stays if its derivative points out of the span
    of the others: it carries information as soon as φ moves.
    """
    shape = kraus.shape[1:]
    rows, slopes = kraus.reshape(len(kraus), -1), derivative.reshape(len(kraus), -1)
    mixing, sizes, span = np.linalg.svd(rows, full_matrices=len(rows) > rows.shape[1])
    rank = int((sizes > DUST).sum())
    gram = rows @ dagger(rows)
    if rank == len(rows) and norm(gram - np.diag(gram.diagonal())) < 1e-15:
        return kraus, derivative
    rows, slopes = dagger(mixing) @ rows, dagger(mixing) @ slopes
    outside = slopes[rank:] - slopes[rank:] @ dagger(span[:rank]) @ span[:rank]
    mixing, speeds, _ = np.linalg.svd(outside, full_matrices=False)
    waking = dagger(mixing[:, speeds > 1e-6 * norm(slopes)])
    dormant = waking @ rows[rank:]
    dormant[np.abs(dormant) < 1e-14] = 0
    return (
        np.concatenate([rows[:rank], dormant]).reshape(-1, *shape),
        np.concatenate([slopes[:rank], waking @ outside]).reshape(-1, *shape),
    )


def horizontal(kraus: Array, derivative: Array) -> Array:
    """Return the smallest derivative among all gauges K' - ihK.

    It has every symmetry of the channel.
    """
    rows, slopes = kraus.reshape(len(kraus), -1), derivative.reshape(len(kraus), -1)
    mixing, sizes, _ = np.linalg.svd(rows)
    weights = np.pad(sizes, (0, len(rows) - len(sizes))) ** 2
    rows, slopes = dagger(mixing) @ rows, dagger(mixing) @ slopes
    overlap = slopes @ dagger(rows)
    gauge = (dagger(overlap) - overlap) / np.maximum(weights[:, None] + weights, 1e-28)
    return (mixing @ (slopes + gauge @ rows)).reshape(kraus.shape)
