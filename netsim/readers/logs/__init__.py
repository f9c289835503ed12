"""Recorded sensor data, however it was saved."""
