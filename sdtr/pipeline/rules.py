"""All that the packaged Snakefile asks of sdtr, and all that sdtr asks of Snakemake.

A rule's patterns are written under results/, and a module's prefix may move them.
"""

import atexit
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from sdtr.errors import SdtrError
from sdtr.execution.machine import available_cores
from sdtr.execution.progress import say
from sdtr.pipeline.config import Config, load_config
from sdtr.pipeline.ownership import refuse_users_files
from sdtr.pipeline.recipes import Step
from sdtr.pipeline.run import SharedSession
from sdtr.pipeline.session import Session, holding_folder, stop_on_signals
from sdtr.store.layout import RESULTS, Folder

_sessions: list[Session] = []  # of all modules in this process


@contextmanager
def _plain_failure() -> Iterator[None]:
    """End with one line, which Snakemake would bury in a traceback."""
    try:
        yield
    except SdtrError as error:
        say(f"sdtr: {error}")
        raise SystemExit(error.exit_status) from None


def _differences(config: dict[str, Any], base: dict[str, Any]) -> dict[str, Any]:
    """Return what a Snakefile or the command line has changed in the config of the files."""
    changed = {}
    for key, item in config.items():
        before = base.get(key)
        if key in base and type(item) is type(before) and item == before:
            continue
        is_block = isinstance(item, dict) and "start" not in item  # a range is replaced whole
        changed[key] = _differences(item, before) if is_block and isinstance(before, dict) else item
    return changed


def _config_of(workflow: Any, config: dict[str, Any]) -> Config:
    """Return a module's own config, or else read the files again with sdtr's stricter reader."""
    from snakemake.common.configfile import load_configfile
    from snakemake.utils import update_config

    def leave_key(key: str) -> None:
        if workflow.is_main_process:
            say(f"sdtr does not know the config key {key!r}, and leaves it to your own rules")

    if workflow.modifier.skip_configfile:
        return load_config(None, config, leave_key)
    on_the_command_line = list(workflow.config_settings.configfiles)
    files = [file for file in workflow.configfiles if file not in on_the_command_line]
    files = [Path(file) for file in (*files, *on_the_command_line)]
    as_loaded: dict[str, Any] = {}
    for file in files:
        update_config(as_loaded, load_configfile(str(file)))
    if as_loaded and not as_loaded.keys() & Config.model_fields.keys():  # they are for other rules
        return load_config([], config, leave_key)
    return load_config(files, _differences(config, as_loaded), leave_key)


@cache
def _hold(root: Path) -> None:
    """Take a folder until the process ends, once for all the modules that use it."""
    stack = ExitStack()
    stack.enter_context(holding_folder(Folder(root)))
    atexit.register(stack.close)


class Rules:
    """What the Snakefile's rules are made of.

    Each method that takes the `pattern` of a rule's first output returns a function of the
    wildcards, for one of the rule's directives.
    """

    def __init__(self, workflow: Any, config: dict[str, Any]) -> None:
        self._workflow, self._moved = workflow, workflow.modifier.modify_path
        self.is_module = not workflow.modifier.is_main_snakefile()
        self._session: Session
        if SharedSession.current:
            self._session = SharedSession.current
            self._sessions: list[Session] = [self._session]
            return
        root = Path(self._moved(f"{RESULTS}/store", "output")).parent
        with _plain_failure():
            self._session = Session(_config_of(workflow, config), Folder(root))
        self._sessions = _sessions
        _sessions.append(self._session)
        atexit.register(self._session.restore)

    def _written(self, path: Path) -> str:
        """Return a path as a rule spells it."""
        return f"{RESULTS}/{self._session.folder.name_of(path)}"

    def _step(self, pattern: str, wildcards: Any) -> Step:
        name = pattern.format(**dict(wildcards.items())).removeprefix(f"{RESULTS}/")
        return self._session.catalogue.maker(self._session.folder.root / name)

    def files(self, target: str) -> list[str]:
        return [self._written(path) for path in self._session.catalogue.files(target)]

    def names(self, pattern: str, kind: type[Step]) -> str:
        """Return a constraint that matches this config's outputs alone, so that the rule leaves
        all other files to the user's rules and to other modules."""
        start, end = pattern.split("{name}")
        steps = (step for step in self._session.catalogue.steps if isinstance(step, kind))
        files = (self._written(step.outputs[0]) for step in steps)
        names = [
            f[len(start) : -len(end)] for f in files if f.startswith(start) and f.endswith(end)
        ]
        return "|".join(map(re.escape, names)) or "(?!)"

    def _decides(self) -> bool:
        """Say whether this is the process that chooses the jobs, and will really run them."""
        workflow = self._workflow
        return bool(workflow.is_main_process and workflow.executor_plugin and not workflow.dryrun)

    def inputs(self, pattern: str) -> Callable[[Any], list[str]]:
        """Return a rule's input function, which also forces the job if its records say so."""

        def inputs(wildcards: Any) -> list[str]:
            session, step = self._session, self._step(pattern, wildcards)
            with _plain_failure():
                if self._decides():
                    if not isinstance(session, SharedSession):
                        _hold(session.folder.root)
                    session.prepare(step)
                if self._workflow.is_main_process and session.is_due(step):
                    # As for --forcerun. Snakemake's other triggers need a clock or its metadata.
                    first = self._moved(self._written(step.outputs[0]), "output")
                    self._workflow.dag.forcefiles.add(str(first))
            return [self._written(path) for path in step.inputs]

        return inputs

    def admitted(self, pattern: str, amount: int) -> Callable[[Any], int]:
        """Return a function that checks a job's outputs, and gives the amount of a resource.

        Snakemake asks for that just before it deletes the outputs, whyever the job runs, so this is
        the last check of them.
        """

        def admit(wildcards: Any) -> int:
            step = self._step(pattern, wildcards)
            if self._workflow.scheduler is not None and not self._workflow.dryrun:
                if self._workflow.execution_settings.use_threads:
                    stop_on_signals(self._sessions)
                with _plain_failure():
                    refuse_users_files(step.outputs)
                self._session.keep(step)
            return amount

        return admit

    def threads(self, wildcards: Any) -> int:
        """Return the cores of a measuring job."""
        cluster = self._session.catalogue.config.cluster
        if isinstance(self._session, SharedSession):
            return 1  # it only waits for the shared runner
        if cluster.kind == "local" and cluster.workers:
            return cluster.workers
        is_here = self._workflow.local_exec and not self._workflow.remote_exec
        return available_cores() if is_here else 1

    def make(self, output: str, log: str, threads: int) -> None:
        self._session.make(self._session.catalogue.maker(output), Path(log), threads)
