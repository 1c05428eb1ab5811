"""Layer 3: count distributions, forecasts and simulation."""
