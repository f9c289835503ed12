"""The engines that answer questions about a built scenario."""
