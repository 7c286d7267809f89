"""Priors, the PI-sampler, and the infinite dataset around it."""
