# The store is never an output: Snakemake deletes outputs when a job starts or fails.
rule dataset:
    """A study or a sweep: simulate what the store lacks, then assemble."""
    input:
        stamp=lambda wildcards: stamp_path(wildcards.name),
        upstream=lambda wildcards: [
            dataset_path(name) for name in catalogue.recipes[wildcards.name].needs
        ],
    output:
        directory("results/{name}.zarr"),
    log:
        "results/logs/{name}.log",
    priority: 1
    resources:
        # One at a time has the whole cluster, and no two compute the same ensemble.
        cluster=1,
    params:
        job=JOB,
        fingerprint=lambda wildcards: catalogue.recipes[wildcards.name].fingerprint,
    shell:
        "{params.job:q} dataset {wildcards.name:q} {log:q}"
