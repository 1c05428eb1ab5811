"""Whether a model fits, which of several predicts best, and how it would have done."""
