"""Where the engine's results go. Each output implements `base.Output`."""
