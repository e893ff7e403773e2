"""Sensitivities and hedges."""
