"""CPPI and CPDO."""
