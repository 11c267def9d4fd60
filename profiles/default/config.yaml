# Rules mostly wait for Dask, whose workers are set by `cluster` in the config.
cores: 3
resources:
  cluster: 1
scheduler: greedy
# Snakemake's lock outlives kill -9. sdtr holds one that the operating system releases.
nolock: true
rerun-incomplete: true
