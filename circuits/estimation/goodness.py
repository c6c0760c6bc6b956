"""Whether counts fit their model."""

from scipy.special import chdtrc, pdtrc

from optimize.linalg import Array

SUSPECT = 1e-3  # p-value
AT_THE_EDGE = "the estimate is at the edge of its window or beyond, where phi is ambiguous"
CHECK_THE_JOB = (
    "check the channel and the backend's noise, and that the job ran without dynamical "
    "decoupling, which echoes the signal away"
)


def goodness(counts: Array, expected: Array, circuits: int = 1, strain: float = 0.0) -> float:
    """Pearson's test on the common outcomes, and a Poisson test on all the rare ones together.

    `strain` is the χ² of the drifts that were fitted. Each brings one prior and takes one freedom.
    """
    common = expected >= 5
    pearson = ((counts - expected)[common] ** 2 / expected[common]).sum() + strain
    freedom = int(common.sum()) - circuits - 1 + int(expected[~common].sum() >= 1)
    seen = counts[~common].sum()
    tail = pdtrc(seen - 1, expected[~common].sum()) if seen else 1.0
    return float(min(chdtrc(freedom, pearson) if freedom > 0 else 1.0, 2 * tail))


def misfit(p_value: float, remedy: str) -> str:
    return (
        f"the counts fit the model badly (p = {p_value:.1g}), so the estimate may be biased; "
        f"{remedy}"
    )
