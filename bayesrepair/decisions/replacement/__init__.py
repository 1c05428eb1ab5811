"""Replacement: the age with the least cost per unit of time."""
