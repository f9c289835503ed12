"""The SimPy deployment: sensors, fusion center, links, routing, energy and faults."""
