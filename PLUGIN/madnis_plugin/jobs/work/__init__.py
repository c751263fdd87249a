"""What one task does: survey, train, audit or generate. Internal."""
