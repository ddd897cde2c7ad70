"""These modules join transient flow to a model: its schedules, readings and forecasts."""
