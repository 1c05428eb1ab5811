"""Columns of cells, and what they hold: numbers, dates and amounts. Every step uses these."""
