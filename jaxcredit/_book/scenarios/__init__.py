"""A book revalued on many markets."""
