"""Burn-in: which tested units to pass, and how long to test."""

from bayesrepair.decisions.burn_in import (
    advice as advice,  # which registers the results' advice, and through `wording` their sentences
)
