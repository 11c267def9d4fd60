rule draw:
    """From estimates to a figure, and the table of its numbers."""
    input:
        session.inputs_of("results/{name}.png"),
    output:
        multiext("results/{name}", ".png", ".pdf", ".csv"),
    log:
        "results/logs/{name}.figure.log",
    wildcard_constraints:
        name="(figures|analyses)/.+",
    resources:
        drawing=1,
    run:
        session.make(output[0], log[0])
