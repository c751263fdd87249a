"""The engine of the amplitude library for a GPU, as a program that all cores of a launch share."""
