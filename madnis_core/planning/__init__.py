"""What to train, for how long, and how many trials to draw. No clock is read."""
