"""A monitor's input: its sensors' names, its tags, and what can be wrong with it."""
