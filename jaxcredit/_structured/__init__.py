"""Deals that are valued by simulation. `_instruments/deal.py` says how to write one."""
