"""Swaps and bonds on one name, and the index swap."""
