from sdtr.pipeline.jobs import draw_figure

draw_figure(globals()["snakemake"])
