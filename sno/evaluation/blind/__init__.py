"""Generated problems with known answers, on which `trusted` and the error estimate are judged."""
