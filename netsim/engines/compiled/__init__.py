"""The compiled engine: Numba kernels for the built-in policies, on Gaussian laws and ideal links."""
