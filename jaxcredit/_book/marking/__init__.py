"""The market as it is quoted, and the curves and correlations that match it."""
