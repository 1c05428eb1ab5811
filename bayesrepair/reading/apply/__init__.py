"""The third step, Apply: from cells and a whole Layout to a Fleet. `steps` has the order."""
