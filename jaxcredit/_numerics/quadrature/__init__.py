"""Rules for integrals."""
