"""The search behind units = "best"."""
