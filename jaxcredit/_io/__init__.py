"""Readers, stored results and plots."""
