"""The error estimate and its warnings."""
