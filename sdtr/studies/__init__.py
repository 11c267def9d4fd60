"""Each study is a config block, a plan that returns a dataset, and the numbers read from it."""
