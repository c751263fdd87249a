"""A MadEvent process directory as a backend: what it holds, and its build. Internal."""
