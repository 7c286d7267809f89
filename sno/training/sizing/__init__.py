"""Choosing a grid, units and a prior by solving the examples, before any training."""
