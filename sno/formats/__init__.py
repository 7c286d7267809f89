"""Users' files in and out, and plots."""
