"""A belief and its limits, learnt from quiet rows, and saved."""
