"""Builds a folder of decays from what `host/decays` has described. Start with `__main__.py`."""
