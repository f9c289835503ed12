"""Answers without simulation: exact run lengths, thresholds, information numbers and bounds."""
