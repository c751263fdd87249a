"""Turns a MadSpin card into a folder of decays, with MG5's diagrams. Start with `step.py`."""
