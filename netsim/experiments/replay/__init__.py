"""The detector on a recording, with a baseline fitted to its quiet part."""
