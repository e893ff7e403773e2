"""The values of a whole book and their slopes, from blocks of compiled work."""
