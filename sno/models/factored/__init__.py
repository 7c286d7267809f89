"""The linear path of a box as a square sparse system, which is factored rather than stored."""
