"""Unweighting, and the figures of merit of a sample of weights."""
