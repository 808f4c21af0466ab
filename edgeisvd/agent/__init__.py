"""The daemon: builds the parts below it, and runs the loop."""
