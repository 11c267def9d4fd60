"""The exponents of finished clusters below the threshold."""
