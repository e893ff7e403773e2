"""Contracts and their legs."""
