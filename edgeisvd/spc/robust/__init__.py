"""The link chart for plant data."""
