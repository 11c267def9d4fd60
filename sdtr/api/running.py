"""Where and how the public functions run their plans."""

import os
import tempfile
import uuid
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypedDict, cast

from pydantic import Field

from sdtr.errors import ClusterError, InputError
from sdtr.execution.clusters.settings import ClusterSettings
from sdtr.execution.dispatcher import Limits
from sdtr.execution.machine import naming_the_limit
from sdtr.execution.plans import Plan, Result
from sdtr.execution.runner import open_runner
from sdtr.schema import Count, Documented, fill_docstring, plain_errors, to_path
from sdtr.store.files import why_not_writable

if TYPE_CHECKING:
    from distributed import Client
    from distributed.deploy.cluster import Cluster


class Execution(TypedDict, total=False):
    """The options that say where and how work runs. None of them changes a result."""

    client: "Client | Cluster | str | None"
    workers: int | None
    cluster: Mapping[str, Any] | ClusterSettings | None
    store: str | os.PathLike[str] | None
    memory_limit: int | str
    progress: bool


_EXECUTION_HELP = """\
client : distributed.Client, Dask cluster or str, optional
    Where the work runs, which is left running. By default it runs on threads of this process.
workers : int, default all cores
    The number of those threads.
cluster : dict, optional
    A config's `cluster` block, in place of `client` and `workers`.
store : str or path, optional
    A folder that keeps batches for later calls.
memory_limit : int or str, default "2 GB"
    The most memory for one realization.
progress : bool, default True
    Whether to show progress on stderr."""


def documenting_execution(function: Documented) -> Documented:
    """Describe the options of `Execution` where a docstring says {execution}."""
    return fill_docstring(function, execution=_EXECUTION_HELP)


class _Options(Limits):
    workers: Annotated[Count, Field(le=1024)] | None = None
    cluster: ClusterSettings | None = None


def _connected(given: Any, stack: ExitStack) -> "Client":
    """Return the client, or a new one for a cluster. What the caller has opened stays open."""
    from distributed import Client

    if not (hasattr(given, "get_executor") or hasattr(given, "scheduler_address")):
        raise InputError(
            "client: must be a Dask client, a Dask cluster or the address of a scheduler, "
            f"got {type(given).__name__}"
        )
    if getattr(given, "asynchronous", False):
        raise InputError("client: must not be asynchronous: give its scheduler's address instead")
    if hasattr(given, "get_executor"):
        return cast(Client, given)
    try:
        client = Client(given, set_as_default=False)
    except (OSError, RuntimeError) as error:
        raise ClusterError(f"client: cannot connect to the Dask cluster: {error}") from None
    stack.callback(client.close)
    return client


def run_plan(label: str, plan: Plan[Result], execution: Execution) -> Result:
    given: dict[str, Any] = dict(execution)
    client, folder, progress = (given.pop(name, None) for name in ("client", "store", "progress"))
    if any(hasattr(given.get("cluster"), name) for name in ("get_executor", "scheduler_address")):
        raise InputError("cluster: must be a config's block; give a Dask object as `client`")
    with plain_errors():
        options = _Options(**given)
    if options.cluster and (client is not None or options.workers):
        raise InputError("`cluster` says where the work runs: leave out `client` and `workers`")
    with naming_the_limit(), ExitStack() as stack:
        cluster = options.cluster
        if isinstance(client, str):
            with plain_errors():
                cluster, client = ClusterSettings(kind="external", address=client), None
        elif client is not None:
            client = _connected(client, stack)
        if folder is None:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="sdtr-"))
        store = to_path(folder)
        why_not = why_not_writable(store, as_folder=True)

        def check_store(key: str) -> None:
            """Refuse new work if the store cannot be written.

            Until then it may hold all answers.
            """
            if why_not:
                raise InputError(f"store: {why_not}")

        # Compute nodes must be able to read the cluster's key, and may not share /tmp.
        scratch = Path(f".sdtr-{uuid.uuid4().hex[:12]}").absolute() if cluster else Path()
        runner = stack.enter_context(
            open_runner(
                store,
                options,
                cluster,
                scratch,
                client=client,
                workers=options.workers,
                quiet=progress is not None and not progress,
            )
        )
        return runner.run(plan, label, check_store).result
