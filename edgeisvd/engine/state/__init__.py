"""The engine's state: how it is stored, and carried over to a new config or release."""
