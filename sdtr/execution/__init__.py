"""Plans, and the runner and pools that serve them."""
