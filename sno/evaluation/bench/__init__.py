"""`sno bench`: our speed beside that of classical solvers, autograd and an FNO, in one run."""
