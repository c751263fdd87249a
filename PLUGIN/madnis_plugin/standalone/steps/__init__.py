"""MG5's steps on finished events: systematics, reweighting and MadSpin."""
