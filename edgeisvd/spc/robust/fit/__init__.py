"""Fits the robust method."""
