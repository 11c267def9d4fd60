# Rules are threads of one process, so that they share one runner and start at no cost.
# Measuring rules only wait for Dask, whose workers are set by `cluster` in the config.
force-use-threads: true
cores: 64
resources:
  fitting: 1
  drawing: 1
scheduler: greedy
# sdtr decides what is stale, and says so by the age of a stamp file.
rerun-triggers: mtime
# Snakemake's lock outlives kill -9. sdtr holds one that the operating system releases.
nolock: true
rerun-incomplete: true
# All but the source cache, which then lies in .snakemake/ and needs no writable home folder.
shared-fs-usage:
  [persistence, input-output, software-deployment, software-deployment-cache, sources, storage-local-copies]
