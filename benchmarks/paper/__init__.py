"""The tables and figures of "The MadNIS Reloaded" (arXiv:2311.01548)."""
