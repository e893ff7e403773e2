"""Bootstraps and fits."""
