"""From requests for ensembles to stored batches, on threads or a Dask cluster."""
