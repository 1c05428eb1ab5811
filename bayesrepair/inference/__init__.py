"""Layer 2: the PyMC model, sampling, diagnostics, the Fit and its file."""
