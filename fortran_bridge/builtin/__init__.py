"""A process of our own, for the demo and the tests. Internal."""
