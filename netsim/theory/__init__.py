"""The paper's information numbers and bounds, and the laws of a score that they rest on."""
