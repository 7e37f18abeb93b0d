"""Backtests of the hourly model, and their scores."""
