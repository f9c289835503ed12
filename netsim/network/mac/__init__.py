"""Medium access. Each mode is a subclass of `Mac`, listed in `modes.py`."""
