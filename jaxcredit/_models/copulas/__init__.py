"""One-factor models and base correlation."""
