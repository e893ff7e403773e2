"""A class for each type of trade: what it resolves into, and how that is priced."""
