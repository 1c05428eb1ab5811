"""Burn-in: which tested units to pass, and how long to test."""
