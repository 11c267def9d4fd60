# An example of a Snakefile of one's own around sdtr's rules; see docs/extending.md.
# `snakemake` makes the paper and the sweeps of the folder's config, as `sdtr run` does.

import sdtr


include: sdtr.SNAKEFILE


rule all:
    input:
        rules.paper.input,
        rules.sweeps.input,
