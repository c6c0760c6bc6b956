"""A sweep runs over settings, uses and families."""
