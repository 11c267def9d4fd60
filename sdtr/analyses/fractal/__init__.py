"""The fractal dimension of critical clusters."""
