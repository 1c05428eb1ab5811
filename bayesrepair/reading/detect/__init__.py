"""The second step, Detect: from cells and the options given to a whole Layout, or a question."""
