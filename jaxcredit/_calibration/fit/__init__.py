"""Least-squares fits of any model."""
