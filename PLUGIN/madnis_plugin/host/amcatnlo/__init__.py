"""A launch in an aMC@NLO directory."""
