from snakemake.script import snakemake

from sdtr.pipeline.jobs import draw_figure

draw_figure(snakemake)
