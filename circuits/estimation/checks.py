"""The one set of checks puts what is doubtful about a fit into words."""

from collections.abc import Callable

import numpy as np

from circuits.estimation.digits import to_precision
from circuits.estimation.fit import Fit

SUSPECT = 1e-3  # p-value
CHECK_THE_JOB = (
    "check the channel and the backend's noise, and that the job ran without dynamical "
    "decoupling, which echoes the signal away"
)
_AT_THE_EDGE = "the estimate is at the edge of its window or beyond, where phi is ambiguous"


def warnings_of(fit: Fit, remedy: Callable[[], str], advice: str = "") -> tuple[str, ...]:
    """Return the warnings. `remedy` says what to do about a bad fit, and `advice` about rivals."""
    warnings = []
    if fit.p_value < SUSPECT:
        warnings.append(
            f"the counts fit the model badly (p = {fit.p_value:.1g}), so the estimate may be "
            f"biased; {remedy()}"
        )
    if fit.close:
        errors = np.sqrt(fit.covariance.diagonal())
        others = " or ".join(", ".join(map(to_precision, one, errors)) for one in fit.close)
        warnings.append(
            f"the counts fit the estimate's rivals about as well (phi = {others}), so the error "
            f"bar understates the doubt{advice and '; '}{advice}"
        )
    return (*warnings, *[_AT_THE_EDGE] * fit.at_edge, *fit.remarks)
