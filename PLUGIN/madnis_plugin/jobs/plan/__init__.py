"""The order of a run, its state, what to reuse, and how to split it into tasks. Internal."""
