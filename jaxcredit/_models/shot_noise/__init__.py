"""Names that default together through shot noise."""
