"""The link chart as it was published."""
