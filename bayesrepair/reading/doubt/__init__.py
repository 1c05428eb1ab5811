"""The last step, Doubt: notes on a reading, from rules that do not know each other."""
