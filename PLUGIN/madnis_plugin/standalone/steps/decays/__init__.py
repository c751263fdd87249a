"""Decays events from a stored folder, with neither MG5 nor a compiler. Start with `run.py`."""
