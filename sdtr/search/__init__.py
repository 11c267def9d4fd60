"""The automatic search for the critical point; docs/estimators.md describes it."""
