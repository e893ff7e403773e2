"""Laws of a forward spread."""
