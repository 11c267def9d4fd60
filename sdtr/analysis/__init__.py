"""Pure functions from sums over realizations to estimates with errors."""
