"""Pools of names, and the interface of a model of their joint default."""
