"""The workflow's Python side: config, the results folder, and the jobs that rules run."""
