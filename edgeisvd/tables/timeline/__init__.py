"""Puts readings in time order, and joins those with times of their own into rows."""
