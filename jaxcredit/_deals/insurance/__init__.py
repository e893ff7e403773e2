"""Catastrophe bonds and reinsurance."""
