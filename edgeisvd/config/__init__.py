"""The config file: its tables, its checks, and the config with its models loaded."""
