"""Layer 5: which models to try, which to use, and whether to trust the answer."""
