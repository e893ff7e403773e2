"""Curves that reprice their quotes."""
