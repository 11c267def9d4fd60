"""Where and how the public functions run their plans."""

import os
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

from pydantic import Field

from sdtr.execution.plans import Plan, Result
from sdtr.execution.pools import DaskPool, ThreadPool
from sdtr.execution.progress import Reporter
from sdtr.execution.runner import Limits, Runner
from sdtr.schema import Count, plain_errors
from sdtr.store.batches import Store

if TYPE_CHECKING:
    from distributed import Client


class Execution(TypedDict, total=False):
    """Where and how work runs. None of this changes a result."""

    client: "Client | None"  # a Dask client; without one, threads of this process
    workers: int | None  # threads; all cores by default
    store: str | os.PathLike[str] | None  # a folder that keeps batches for later calls
    memory_limit: int | str  # for one realization: bytes, or "2 GB"
    progress: bool


class _Options(Limits):
    workers: Annotated[Count, Field(le=1024)] | None = None


def run_plan(label: str, plan: Plan[Result], execution: Execution) -> Result:
    given: dict[str, Any] = dict(execution)
    client, folder, progress = (given.pop(name, None) for name in ("client", "store", "progress"))
    with plain_errors():
        options = _Options(**given)
    pool = ThreadPool(options.workers) if client is None else DaskPool(client)
    with ExitStack() as stack:
        store = Store(
            Path(folder or stack.enter_context(tempfile.TemporaryDirectory(prefix="sdtr-")))
        )
        return Runner(store, pool, Reporter(label, quiet=progress is False), options).run(plan)
