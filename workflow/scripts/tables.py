from snakemake.script import snakemake

from sdtr.pipeline.jobs import write_tables

write_tables(snakemake)
