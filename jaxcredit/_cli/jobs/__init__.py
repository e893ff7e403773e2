"""One module for each kind of config: a `Config` class, and `run(config, context)` that gives `Results`."""
