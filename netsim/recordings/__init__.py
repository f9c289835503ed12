"""A detector fitted to a recorded log."""
