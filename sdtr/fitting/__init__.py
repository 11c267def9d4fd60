"""Estimate rates from measurements; docs/estimators.md gives the method."""
