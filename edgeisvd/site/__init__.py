"""From one export to a watched site: `setup` and `backtest`."""
