"""From candidates to the event file, the gridpack and the summary. Internal."""
