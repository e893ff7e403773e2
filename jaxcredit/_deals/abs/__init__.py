"""Notes backed by a pool of loans."""
