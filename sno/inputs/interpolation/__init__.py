"""Reads a user's `Samples` at the solver's nodes. `field.SampledField` is the way in."""
