"""The search for the threshold between an epidemic that dies out and one that spreads."""
