"""Reads the code of a process directory, and refuses what would give wrong physics."""
