"""Charts, models and monitors. Private: use the names that `edgeisvd` exports."""
