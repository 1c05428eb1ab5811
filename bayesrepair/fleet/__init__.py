"""Layer 0: the Fleet, and reading it from files."""
