# The store is never an output: Snakemake deletes outputs when a job starts or fails.
rule measure:
    """Simulate what the store lacks, and assemble a raw dataset."""
    input:
        sdtr_rules.inputs("results/{name}.zarr"),
    output:
        directory("results/{name}.zarr"),
    log:
        "results/logs/{name}.log",
    wildcard_constraints:
        name=sdtr_rules.names("results/{name}.zarr", sdtr_recipes.Measuring),
    priority: 2
    threads: sdtr_rules.threads
    resources:
        fitting=sdtr_rules.admitted("results/{name}.zarr", 0),
    run:
        sdtr_rules.make(output[0], log[0], threads)


rule analyse:
    """From a raw dataset to estimates with their errors."""
    input:
        sdtr_rules.inputs("results/{name}.zarr"),
    output:
        directory("results/{name}.zarr"),
    log:
        "results/logs/{name}.log",
    wildcard_constraints:
        name=sdtr_rules.names("results/{name}.zarr", sdtr_recipes.Analysing),
    priority: 1
    resources:
        fitting=sdtr_rules.admitted("results/{name}.zarr", 1),
    run:
        sdtr_rules.make(output[0], log[0], threads)
