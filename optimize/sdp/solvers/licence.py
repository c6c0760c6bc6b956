"""This says whether MOSEK can be used. CVXPY would pick an unlicensed one, and fail."""

from functools import cache


@cache
def mosek_obstacle() -> str | None:
    """Say why MOSEK cannot be used, or return None if it can."""
    try:
        import mosek
    except (ImportError, OSError):
        return "MOSEK is not installed; install the extra 'mosek'"
    try:
        with mosek.Task() as task:
            task.optimize()
    except mosek.Error:
        return "MOSEK is installed but has no valid licence; set MOSEKLM_LICENSE_FILE"
    return None
