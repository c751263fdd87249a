"""Generated processes and cards, each launched and held against stock MadEvent point by point."""
