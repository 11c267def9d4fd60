"""The codes of a site in snapshots, and in the lattice engine."""

SUSCEPTIBLE, TRANSFORMED, DEPLETED, REMOVED, EMPTY = range(5)
STATE_NAMES = ("susceptible", "transformed", "depleted", "removed", "empty")
