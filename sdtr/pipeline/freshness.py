"""Compare a step's outputs with their records, to tell whether they must be made again.

Snakemake's own triggers trust the clock, miss damaged files, and are lost with .snakemake/.
"""

from pathlib import Path

from sdtr.execution.progress import say
from sdtr.pipeline.recipes import Step
from sdtr.store.layout import Folder
from sdtr.store.records import Record, load_record

_MOST_NAMED = 10


def input_digests(step: Step) -> dict[str, str]:
    records = {step.folder.name_of(path): load_record(path) for path in step.inputs}
    return {name: record.digest if record else "" for name, record in records.items()}


def defects(folder: Folder, output: Path, record: Record) -> list[str]:
    """Return a sentence for each damaged file of an output, and each batch of it that is gone."""
    batches = (folder.store / name for name in record.batches)
    return record.damage(output) + [f"{path} is missing" for path in batches if not path.exists()]


def examine(step: Step) -> tuple[bool, list[str]]:
    """Say whether the outputs are whole and match the config, the code and the inputs as they
    are now. If they match but are not whole, also return what is wrong."""
    wanted, problems = (step.fingerprint, input_digests(step)), []
    for output in step.outputs:
        record = load_record(output)
        if not output.exists() or not record or (record.recipe, record.inputs) != wanted:
            return False, []
        if record.is_cut_short:
            return False, []
        problems += defects(step.folder, output, record)
    return not problems, problems


def name_problems(step: Step, problems: list[str]) -> None:
    for problem in problems[:_MOST_NAMED]:
        say(f"{problem}: {step.name} must be made again")
    if len(problems) > _MOST_NAMED:
        say(f"and {len(problems) - _MOST_NAMED:,} more files: `sdtr verify` names them all")
