# Defaults for `snakemake` in a checkout. The rules need none of them.
cores: all
rerun-incomplete: true
# All but the source cache, which then lies in .snakemake/ and needs no writable home folder.
shared-fs-usage:
  [persistence, input-output, software-deployment, software-deployment-cache, sources, storage-local-copies]
