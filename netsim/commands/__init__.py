"""The commands as functions. Each asks the engines and writes a result."""
