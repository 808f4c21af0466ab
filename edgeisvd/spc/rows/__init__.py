"""From a caller's rows to subgroups: run condition, modes and gaps."""
