"""Sparkplug B 3.0. Needs the `sparkplug` extra."""
