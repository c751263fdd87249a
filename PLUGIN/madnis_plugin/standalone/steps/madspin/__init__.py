"""MG5's MadSpin, mended for the events of MadNIS."""
