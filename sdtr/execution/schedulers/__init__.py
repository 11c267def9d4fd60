"""The one Dask cluster that serves a workflow run; see docs/clusters.md."""
