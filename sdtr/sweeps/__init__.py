"""Grids and tables of points, the ensembles at them, and the datasets that hold those."""
