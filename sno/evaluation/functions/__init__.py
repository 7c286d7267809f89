"""Batches of test functions in NumPy. They share no code with the sampler or the basis."""
