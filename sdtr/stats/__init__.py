"""Means, fits and their errors. These are pure functions of sums over realizations."""
