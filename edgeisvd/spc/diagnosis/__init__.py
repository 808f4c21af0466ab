"""Explains a signal."""
