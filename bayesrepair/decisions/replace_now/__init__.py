"""Replacing units today: which ones, given their histories, their prices and a budget."""
