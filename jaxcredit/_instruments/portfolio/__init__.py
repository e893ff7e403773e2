"""Tranches and baskets."""
