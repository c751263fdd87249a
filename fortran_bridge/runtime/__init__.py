"""A built library once it is loaded, whatever kind of process it holds. Internal."""
