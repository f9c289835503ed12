"""The edge: scenarios, tables, site files and saved results."""
