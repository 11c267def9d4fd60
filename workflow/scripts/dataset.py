from snakemake.script import snakemake

from sdtr.pipeline.jobs import make_dataset

make_dataset(snakemake)
