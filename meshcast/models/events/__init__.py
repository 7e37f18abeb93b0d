"""How sales respond to events, learnt from hourly history and shared by all forecasts."""
