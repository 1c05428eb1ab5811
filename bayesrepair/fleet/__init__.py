"""Layer 0: the immutable Fleet."""
