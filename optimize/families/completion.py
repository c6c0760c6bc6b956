"""This completes a comb from its parts on the supports that the uses can reach."""

import numpy as np

from optimize.linalg import Array, dagger

_FAINT = 1e-2  # amplitude of a level that a dilation may cut off


def with_tooth(root: Array, support: Array, wanted: Array) -> Array:
    """Return the root of a comb with one more input, which is exactly causal whatever is wanted.

    Args:
        root: Of the comb so far, with the identity on the last output.
        wanted: The new comb's root on the support, indexed (support, memory, input).
    """
    inputs, strengths = wanted.shape[2], np.linalg.norm(wanted, axis=(0, 2))
    order = np.argsort(-strengths)
    overlap = dagger(root) @ support @ wanted[:, order].reshape(len(wanted), -1)
    overlap = np.pad(overlap, ((0, 0), (0, inputs * len(overlap))))
    left, _, right = np.linalg.svd(overlap)
    reached = min(len(wanted), len(left))
    # What the uses never reach may go anywhere. It shares the memory's likeliest levels, which
    # keeps the rank low. If faint, it gets levels of its own, so that it can be cut off cleanly.
    _, sizes, turn = np.linalg.svd(root @ left[:, reached:], full_matrices=True)
    spare, strong = left[:, reached:] @ dagger(turn), int((sizes > _FAINT).sum())
    # Steep enough to keep the order, and not so steep that rounding would mix the first levels.
    dislike = 1e6 ** np.minimum(np.arange(len(right)) // inputs / len(order), 1.2)
    places = dagger(np.linalg.eigh(right[reached:] * dislike @ dagger(right[reached:]))[1])
    used = np.hstack([left[:, :reached], spare[:, :strong]]) @ np.vstack(
        [right[:reached], places[:strong] @ right[reached:]]
    )
    faint = np.kron(spare[:, strong:], np.eye(1, inputs))
    grown = (root @ np.hstack([used, faint])).reshape(len(root), -1, inputs).swapaxes(1, 2)
    vectors, sizes, _ = np.linalg.svd(grown.reshape(len(root) * inputs, -1), full_matrices=False)
    return (vectors * sizes)[:, sizes > 1e-9 * sizes[0]]
