"""What to simulate for a given model: grids, the search, and ensembles placed around w_c."""
