# update() keeps an output while its job runs, and if the job fails.
rule measure:
    """Simulate what the store lacks, and assemble a raw dataset."""
    input:
        sdtr_rules.inputs("results/{name}.zarr"),
    output:
        update(directory("results/{name}.zarr")),
    log:
        "results/logs/{name}.log",
    wildcard_constraints:
        name=sdtr_rules.names("results/{name}.zarr", sdtr_steps.Measuring),
    priority: 2
    threads: sdtr_rules.threads
    resources:
        fitting=sdtr_rules.at_the_start(0),
    run:
        sdtr_rules.make(output[0], log[0], threads)


rule analyse:
    """From a raw dataset to estimates with their errors."""
    input:
        sdtr_rules.inputs("results/{name}.zarr"),
    output:
        update(directory("results/{name}.zarr")),
    log:
        "results/logs/{name}.log",
    wildcard_constraints:
        name=sdtr_rules.names("results/{name}.zarr", sdtr_steps.Analysing),
    priority: 1
    resources:
        fitting=sdtr_rules.at_the_start(1),
    run:
        sdtr_rules.make(output[0], log[0], threads)
