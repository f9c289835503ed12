"""Thresholds and ARLs by simulation: by importance sampling, or by waiting for false alarms."""
