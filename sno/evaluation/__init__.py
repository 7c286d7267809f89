"""Classical reference solvers, test suites and benchmarks. No training batch comes from here."""
