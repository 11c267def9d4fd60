"""The lattice engine: the paper's step as written, on the tiles that hold any signal."""
