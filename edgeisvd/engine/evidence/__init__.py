"""The rows around an alarm, kept so that an engineer can check it."""
