"""The scenario format: its schema, loading and overrides, and building a scenario into its parts."""
