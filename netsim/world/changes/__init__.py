"""The kinds of change. Each is a subclass of `Change`, listed in `kinds.py`."""
