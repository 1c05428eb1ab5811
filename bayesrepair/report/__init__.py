"""Layer 5: plots and the HTML page. It computes nothing of its own."""
