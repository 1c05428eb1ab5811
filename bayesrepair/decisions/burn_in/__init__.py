"""Burn-in: which tested units to pass, and how long to test."""

from bayesrepair.decisions.burn_in import (
    wording as wording,  # which registers the results' sentences
)
