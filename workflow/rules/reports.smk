for sdtr_report in SDTR_REPORTS.values():
    for sdtr_rule, sdtr_files in sdtr_report.files_by_rule.items():

        rule:
            name:
                sdtr_rule
            input:
                sdtr_rules.inputs(f"results/{sdtr_files[0]}"),
            output:
                update([f"results/{file}" for file in sdtr_files]),
            log:
                f"results/logs/{sdtr_rule}.log",
            resources:
                fitting=sdtr_rules.at_the_start(1),
            run:
                sdtr_rules.make(output[0], log[0], threads)


rule sweep_report:
    input:
        sdtr_rules.inputs("results/analyses/{name}/report.html"),
    output:
        update("results/analyses/{name}/report.html"),
    log:
        "results/logs/analyses/{name}/report.log",
    wildcard_constraints:
        name=sdtr_rules.names("results/analyses/{name}/report.html", sdtr_steps.Showing),
    resources:
        fitting=sdtr_rules.at_the_start(1),
    run:
        sdtr_rules.make(output[0], log[0], threads)
