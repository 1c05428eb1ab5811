"""Layer 4: burn-in, replacement, repair policy and spares."""
