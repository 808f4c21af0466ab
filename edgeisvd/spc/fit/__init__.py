"""All that only a fit needs."""
