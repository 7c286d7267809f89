"""Inputs that a model may fail on, to check that it never calls a wrong answer trusted."""
