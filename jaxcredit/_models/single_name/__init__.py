"""Intensity and firm-value models of the default of one name."""
