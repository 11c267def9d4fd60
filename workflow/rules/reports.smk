for name, volume in VOLUMES.items():
    for kind, files in {"tables": volume.tables, "report": [volume.page]}.items():

        rule:
            name:
                f"{name}_{kind}"
            input:
                session.inputs_of(str(files[0])),
            output:
                files,
            log:
                f"results/logs/{name}_{kind}.log",
            run:
                session.make(output[0], log[0])


rule sweep_report:
    input:
        session.inputs_of("results/analyses/{name}/report.html"),
    output:
        "results/analyses/{name}/report.html",
    log:
        "results/logs/analyses/{name}/report.log",
    run:
        session.make(output[0], log[0])
