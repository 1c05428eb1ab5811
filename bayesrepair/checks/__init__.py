"""Layer 4: whether a model fits, which of several predicts best, and how it would have done."""
