"""What makes the engine survive a crash: checkpoints, the journal and the outbox."""
