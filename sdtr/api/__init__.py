"""The functions that a notebook needs; `sdtr` exports them."""
