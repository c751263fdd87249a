"""A launch in a leading-order directory, in place of MadEvent's. Internal."""
