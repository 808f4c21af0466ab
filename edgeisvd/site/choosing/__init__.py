"""What `setup` learns from an export before any fit: grades, subsystems, pairs and stops."""
