"""Files, configs and the command line: the only layer with side effects."""
