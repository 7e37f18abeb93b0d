"""From readings to named features: the same code for training, backtest and serving."""
