"""The simulation kernels. Numba is imported only by the modules that run them."""
