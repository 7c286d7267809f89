"""Test suites, one for each problem that has an independent reference."""
