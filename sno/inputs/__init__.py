"""Whatever a user gives, to values on a space."""
