"""The commands as library calls, and the engines that make many runs."""
