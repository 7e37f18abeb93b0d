"""The hourly ensemble: its recipes, training, ranges, explanations and backtest."""
