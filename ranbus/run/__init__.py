"""Running scenarios: the two engines, and the studies built on them."""
