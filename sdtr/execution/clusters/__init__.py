"""The Dask cluster of a run, on this machine or in batch jobs; see docs/clusters.md."""
