"""A book of mixed trades: its values, risk, hedges and scenarios."""
