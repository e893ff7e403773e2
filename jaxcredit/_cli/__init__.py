"""The command line: configs, jobs, the report and the cache. No pricing."""
