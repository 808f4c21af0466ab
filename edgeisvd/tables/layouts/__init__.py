"""Finds the header, the time and the sensors of a table, and reads a wide or a long one."""
