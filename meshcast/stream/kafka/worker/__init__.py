"""The worker stage: from a partition's readings to its forecasts and alerts."""
