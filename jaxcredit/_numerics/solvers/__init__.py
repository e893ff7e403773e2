"""Roots, least squares and linear differential equations."""
