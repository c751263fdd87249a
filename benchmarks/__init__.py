"""Measurements. Each compares within one run, and none is a test."""

import os

# Before NumPy loads: every figure is of one core.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
