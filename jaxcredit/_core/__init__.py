"""Errors, input checks, compilation and tables: what every layer needs."""
