"""The analyses. Each has a `design` that simulates, an `estimate` that fits, and a `plot`."""
