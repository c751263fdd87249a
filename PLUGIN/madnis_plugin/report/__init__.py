"""What a run says about itself, from its `summary.json` alone. Standard library only."""
