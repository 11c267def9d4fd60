# Every figure and number of the paper, and your own sweeps. See docs/architecture.md.

import sys

from sdtr.pipeline.catalogue import VOLUMES
from sdtr.pipeline.freshness import stamp_path
from sdtr.pipeline.layout import dataset_path
from sdtr.pipeline.session import Session

session = Session.for_snakefile(workflow)
catalogue = session.catalogue
# Not `script:`, which fails when the path of Python has a space in it.
JOB = [sys.executable, "-P", "-m", "sdtr", "job"]


rule all:
    input:
        catalogue.files("all"),


rule extensions:
    input:
        catalogue.files("extensions"),


rule sweeps:
    input:
        catalogue.files("sweeps"),


include: "workflow/rules/datasets.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/reports.smk"


onstart:
    session.start_cluster()


onsuccess:
    session.close()


onerror:
    session.close()
