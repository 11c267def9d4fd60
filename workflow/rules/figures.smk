rule draw:
    """From estimates to a figure, and the table of its numbers."""
    input:
        sdtr_rules.inputs("results/{name}.png"),
    output:
        update(multiext("results/{name}", ".png", ".pdf", ".csv")),
    log:
        "results/logs/{name}.figure.log",
    wildcard_constraints:
        name=sdtr_rules.names("results/{name}.png", sdtr_steps.Showing),
    resources:
        fitting=sdtr_rules.at_the_start(1),
    run:
        sdtr_rules.make(output[0], log[0], threads)
