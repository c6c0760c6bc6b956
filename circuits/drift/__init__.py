"""A chip that has drifted: its model, the cycle of circuits that resists it, and the fit."""
