"""Models of default and of spreads."""
