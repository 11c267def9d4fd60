# Every figure and number of the paper, and your own sweeps. See docs/architecture.md.

from sdtr.paper.studies.registry import STUDIES
from sdtr.pipeline.session import Session
from sdtr.pipeline.volumes import VOLUMES
from sdtr.resources import use_writable_caches

use_writable_caches()
session = Session.for_snakefile(workflow)


rule all:
    input:
        session.catalogue.files("all"),


rule extensions:
    input:
        session.catalogue.files("extensions"),


rule sweeps:
    input:
        session.catalogue.files("sweeps"),


include: "workflow/rules/datasets.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/reports.smk"


onstart:
    session.start([file for job in workflow.dag.needrun_jobs() for file in job.output])


onsuccess:
    session.close()


onerror:
    session.close()
