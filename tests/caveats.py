"""What an estimate warns of. Unlike `devices`, this needs no optional package."""


def other_warnings(estimate):
    """A design that was made without drift always warns of what drift would do."""
    return [warning for warning in estimate.warnings if "the bias from drift" not in warning]
