from sdtr.pipeline.jobs import write_tables

write_tables(globals()["snakemake"])
