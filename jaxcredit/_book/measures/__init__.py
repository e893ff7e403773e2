"""The reports on a book: risk, hedges, and profit and loss."""
