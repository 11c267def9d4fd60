"""Where and how the public functions run their plans."""

import os
import tempfile
import uuid
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

from pydantic import Field

from sdtr.errors import InputError
from sdtr.execution.plans import Plan, Result
from sdtr.execution.runner import Limits
from sdtr.execution.schedulers.settings import ClusterSettings
from sdtr.execution.session import open_runner
from sdtr.schema import Count, plain_errors, to_path
from sdtr.store.files import obstacle

if TYPE_CHECKING:
    from distributed import Client


class Execution(TypedDict, total=False):
    """Where and how work runs. None of this changes a result."""

    client: "Client | None"  # a Dask client; without one, threads of this process
    workers: int | None  # threads; all cores by default
    cluster: Mapping[str, Any] | ClusterSettings | None  # a config's `cluster` block
    store: str | os.PathLike[str] | None  # a folder that keeps batches for later calls
    memory_limit: int | str  # for one realization: bytes, or "2 GB"
    progress: bool


class _Options(Limits):
    workers: Annotated[Count, Field(le=1024)] | None = None
    cluster: ClusterSettings | None = None


def run_plan(label: str, plan: Plan[Result], execution: Execution) -> Result:
    given: dict[str, Any] = dict(execution)
    client, folder, progress = (given.pop(name, None) for name in ("client", "store", "progress"))
    with plain_errors():
        options = _Options(**given)
    if options.cluster and (client is not None or options.workers):
        raise InputError("`cluster` says where the work runs: leave out `client` and `workers`")
    with ExitStack() as stack:
        if folder is None:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="sdtr-"))
        store = to_path(folder)
        why_not = obstacle(store, as_folder=True)

        def check_store(key: str) -> None:
            """Only for new work: a store that cannot be written may still hold all answers."""
            if why_not:
                raise InputError(f"store: {why_not}")

        # Compute nodes must be able to read the cluster's key, and may not share /tmp.
        scratch = Path(f".sdtr-{uuid.uuid4().hex[:12]}").absolute() if options.cluster else Path()
        runner = stack.enter_context(
            open_runner(
                store,
                options,
                options.cluster,
                scratch,
                client=client,
                workers=options.workers,
                quiet=progress is not None and not progress,
            )
        )
        return runner.run(plan, label, check_store).result
