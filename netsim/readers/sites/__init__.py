"""Site files of every form, read into a topology."""
