"""The next-hour model: training, storage, forecasting and calibration."""
