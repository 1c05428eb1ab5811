"""Layer 6: plots, the HTML page and the files beside it. It computes nothing of its own."""
