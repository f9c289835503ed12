"""The SimPy engine: one deployment in full, and the reference for the others."""
