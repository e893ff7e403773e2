"""Quadrature, special functions, interpolation and roots. No finance."""
