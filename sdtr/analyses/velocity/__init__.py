"""The speed of spreading above the threshold."""
