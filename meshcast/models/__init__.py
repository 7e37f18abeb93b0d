"""The forecasting models: hourly, daily, monthly and assortment, and the event search (retune)."""
