from sdtr.pipeline.jobs import write_report

write_report(globals()["snakemake"])
