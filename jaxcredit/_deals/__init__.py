"""Structured deals that are valued by simulation."""
