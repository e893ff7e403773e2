"""Stochastic processes: their transforms, laws and samplers."""
