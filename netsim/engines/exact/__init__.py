"""The exact engine: integral equations for round robin, with no sampling error."""
