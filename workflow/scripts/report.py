from snakemake.script import snakemake

from sdtr.pipeline.jobs import write_report

write_report(snakemake)
