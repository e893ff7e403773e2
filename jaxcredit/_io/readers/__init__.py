"""The reader behind every input file."""
