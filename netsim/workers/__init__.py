"""Where tasks run: local cores or a Dask cluster, with progress bars and interrupts."""
