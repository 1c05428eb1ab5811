"""The terms that multiply a unit's rate, a file each. `base` has what they provide."""
