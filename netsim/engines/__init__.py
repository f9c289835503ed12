"""The engines that answer questions about a built scenario, and the workers that they run on."""
