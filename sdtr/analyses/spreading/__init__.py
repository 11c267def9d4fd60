"""The exponents of spreading at the threshold."""
