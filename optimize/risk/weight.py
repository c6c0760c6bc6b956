"""A weight says how much each parameter's error counts. The channel must tell them apart."""

import math
from typing import Any

import numpy as np
from numpy.linalg import norm

from optimize.channel import Dynamics
from optimize.channel.dynamics import scalar_parts
from optimize.channel.forms import VectorChannel
from optimize.channel.kraus import horizontal
from optimize.channel.operators import as_array
from optimize.errors import InputError
from optimize.linalg import Array, hermitian_part


def as_weight(given: Any) -> Array:
    """Make a symmetric matrix. A list is its diagonal."""
    weight = as_array("weight", given)
    weight = np.diag(weight.ravel()) if weight.ndim < 2 else weight
    if weight.imag.any() or weight.shape != (len(weight),) * 2 or not weight.size:
        raise InputError(
            f"weight must be a real, square matrix or its diagonal, not of shape {weight.shape}"
        )
    scales = np.sqrt(np.abs(weight.diagonal()))
    scaled = weight.real / np.outer(*[np.where(scales > 0, scales, 1e-100)] * 2)
    if np.abs(scaled - scaled.T).max() > 1e-9 or np.linalg.eigvalsh(scaled)[0] < -1e-9:
        raise InputError(
            "weight must be symmetric and positive semidefinite, or an error could lower the risk"
        )
    if not weight.any():
        raise InputError("weight is zero, so no parameter is of interest")
    return hermitian_part(weight.real)


def weight_for(channel: Dynamics, given: Any) -> Array:
    count = np.size(channel.phi)
    weight = np.eye(count) if given is None else as_weight(given)
    if len(weight) != count:
        raise InputError(
            f"weight has the shape {weight.shape}, and the channel has {count} parameter(s)"
        )
    if isinstance(channel, VectorChannel):
        _require_distinct(channel)
    return weight


def speeds_of(channel: Dynamics) -> Array:
    """Return, for each parameter, about the root of the QFI of one use."""
    speeds = [
        max(
            2 * norm(horizontal(entry.kraus, entry.derivative)) / math.sqrt(entry.kraus.shape[2])
            for entry in part.entries
        )
        for part in scalar_parts(channel)
    ]
    return np.array([speed or 1.0 for speed in speeds])


def _require_distinct(channel: VectorChannel) -> None:
    moves = np.array(
        [horizontal(channel.kraus, slope).ravel() for slope in channel.derivative]
    ).view(float)
    sizes, names = np.linalg.norm(moves, axis=1), np.array(channel.names)
    if (
        still := sizes <= 1e-9 * np.linalg.norm(channel.derivative.reshape(len(sizes), -1), axis=1)
    ).any():
        raise InputError(
            f"the channel does not depend on {' or '.join(names[still])} at its working point"
        )
    values, vectors = np.linalg.eigh(moves @ moves.T / np.outer(sizes, sizes))
    if (mixed := np.linalg.norm(vectors[:, values < 1e-10], axis=1) > 1e-3).any():
        raise InputError(
            f"the channel cannot tell {' and '.join(names[mixed])} apart at its working point, "
            "since some change of them together leaves it as it is; fix one, or take their "
            "combination as one parameter"
        )


def weighted_risk(fisher: Array, weight: Array) -> float:
    """Return tr(W F⁻¹), also where F is blind to a direction that has no weight."""
    scales = np.sqrt(fisher.diagonal().clip(1e-300))
    values, vectors = np.linalg.eigh(fisher / np.outer(scales, scales))
    shares = (vectors * (weight / np.outer(scales, scales) @ vectors)).sum(axis=0)
    seen = values > 1e-10
    return (
        math.inf
        if shares[~seen].sum() > 1e-10 * shares.sum()
        else float((shares[seen] / values[seen]).sum())
    )
