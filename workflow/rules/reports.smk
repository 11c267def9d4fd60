for name, volume in VOLUMES.items():

    rule:
        name:
            f"{name}_tables"
        input:
            stamp=stamp_path(f"{name}-report"),
            studies=[dataset_path(study) for study in volume.studies],
        output:
            volume.tables,
        log:
            f"results/logs/{name}_tables.log",
        params:
            job=JOB,
            volume=name,
            code=session.figure_code,
        shell:
            "{params.job:q} tables {params.volume:q} {log:q}"

    rule:
        name:
            f"{name}_report"
        input:
            stamp=stamp_path(f"{name}-report"),
            table=volume.tables[0],
            figures=catalogue.files(*volume.figures),
        output:
            volume.page,
        log:
            f"results/logs/{name}_report.log",
        params:
            job=JOB,
            volume=name,
            # A function, or Snakemake would expand braces in users' text.
            config=lambda wildcards, volume=name: catalogue.volume_json(volume),
        shell:
            "{params.job:q} report {params.volume:q} {log:q}"
