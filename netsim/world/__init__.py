"""What is true: the topology, the baseline and changed laws, and the readings drawn from them."""
