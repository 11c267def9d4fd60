rule figure:
    input:
        stamp=stamp_path("figures"),
        studies=lambda wildcards: session.studies_of(wildcards.figure),
    output:
        multiext("results/figures/{figure}", ".png", ".pdf"),
    log:
        "results/logs/{figure}.log",
    params:
        preset=session.preset,
        code=session.figure_code,
    shell:
        "{JOB:q} figure {wildcards.figure:q} {log:q}"
