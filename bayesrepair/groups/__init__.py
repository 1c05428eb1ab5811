"""Layer 4: one model, fitted apart to each group of a fleet."""
