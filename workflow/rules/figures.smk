rule figure:
    input:
        stamp=stamp_path("figures"),
        studies=lambda wildcards: session.studies_of(wildcards.figure),
    output:
        multiext("results/figures/{figure}", ".png", ".pdf"),
    log:
        "results/logs/{figure}.log",
    params:
        job=JOB,
        preset=session.preset,
        code=session.figure_code,
    shell:
        "{params.job:q} figure {wildcards.figure:q} {log:q}"
