"""Contracts, their legs and the pricing verbs."""
