"""Comparing units at like dates, with no model of their repairs."""
