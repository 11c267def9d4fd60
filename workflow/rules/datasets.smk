# The store is never an output: Snakemake deletes outputs when a job starts or fails.
rule measure:
    """Simulate what the store lacks, and assemble a raw dataset."""
    input:
        session.inputs_of("results/{name}.zarr"),
    output:
        directory("results/{name}.zarr"),
    log:
        "results/logs/{name}.log",
    wildcard_constraints:
        name="(raw|sweeps)/.+",
    priority: 2
    run:
        session.make(output[0], log[0])


rule analyse:
    """From a raw dataset to estimates with their errors."""
    input:
        session.inputs_of("results/{name}.zarr"),
    output:
        directory("results/{name}.zarr"),
    log:
        "results/logs/{name}.log",
    wildcard_constraints:
        name="|".join(["analyses/.+", *STUDIES]),
    priority: 1
    resources:
        fitting=1,
    run:
        session.make(output[0], log[0])
