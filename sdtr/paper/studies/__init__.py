"""Each study is a choice of parameters for the measurements and analyses that any sweep has."""
