from sdtr.pipeline.jobs import make_dataset

make_dataset(globals()["snakemake"])
