"""The compiled engine: Numba kernels for Gaussian laws, over ideal links or a radio without contention.

`machine.py` lays a scenario out in arrays. `driver.py` puts a block of runs together from stretches of `loop.py`, the
step loop, into which each policy of `registry.py` puts its parts.
"""
