"""Alarms that an operator has called normal or real, and what the detectors do about them."""
