"""Estimate rates from measurements; docs/fit-method.md gives the method."""
