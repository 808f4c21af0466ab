"""The daemon. Private: its public face is the config, the topics and the payloads."""
