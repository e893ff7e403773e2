"""Options on spreads, and the constant-maturity swap."""
