"""A gridpack's job, from its command line to its event file."""
