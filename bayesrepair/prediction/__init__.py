"""Layer 3: count laws, forecasts and simulation."""
