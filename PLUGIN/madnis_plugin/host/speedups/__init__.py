"""Makes MG5's `generate` and `output` faster, with the same files. Start with `commands.py`."""
