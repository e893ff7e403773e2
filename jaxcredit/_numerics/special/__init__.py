"""Special functions, and functions held as tables."""
