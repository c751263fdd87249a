"""The verdict and the report of a run, made from its `summary.json` by the standard library."""
