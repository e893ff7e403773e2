"""Measures of a tranche or a pool."""
