"""Numerical methods. No finance."""
