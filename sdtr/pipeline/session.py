"""One run of the workflow: its config, its lock and its runner. The Snakefile asks it for all."""

import atexit
import signal
import threading
import traceback
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from types import FrameType
from typing import Any, ClassVar

from sdtr.errors import SdtrError
from sdtr.execution.progress import say
from sdtr.execution.session import favour_the_runner, open_runner
from sdtr.pipeline import jobs, layout
from sdtr.pipeline.catalogue import Catalogue
from sdtr.pipeline.config import Config, load_config
from sdtr.pipeline.freshness import is_outdated, renew_stamp, stamp_path
from sdtr.pipeline.inventory import damaged_batches
from sdtr.pipeline.locks import one_run
from sdtr.pipeline.ownership import guard, note_written, relink
from sdtr.pipeline.recipes import Analysing, Measuring, Step, shared_seconds
from sdtr.store.files import leftovers, remove, write_errors, write_text

_STEP_SECONDS = 0.7  # of a fit, a figure or a page, until some have been timed


def _clear_run_folder() -> None:
    """Of the status that a killed run left, and of the folder itself if nothing else is in it."""
    with suppress(OSError):
        for path in (layout.PROGRESS, *leftovers(layout.RUN_FOLDER)):
            remove(path)
        layout.RUN_FOLDER.rmdir()


class Session:
    current: ClassVar["Session | None"] = None

    def __init__(self, config: Config) -> None:
        self.catalogue, self.was_interrupted = Catalogue(config), False
        self._cleanup, self._failures = ExitStack(), dict[str, str]()
        self._is_due: dict[Path, bool] = {}  # by a step's first output
        self._links: dict[Path, Path] = {}  # outputs that are links, which Snakemake deletes

    @classmethod
    def for_snakefile(cls, workflow: Any) -> "Session":
        """That of `sdtr run`; under bare `snakemake`, a new one from --configfile and --config."""
        if cls.current is not None:
            return cls.current
        given = workflow.config_settings
        try:
            session = cls(
                load_config([Path(file) for file in given.configfiles], dict(given.config))
            )
            session.open()
        except SdtrError as error:
            say(f"sdtr: {error}")
            raise SystemExit(error.exit_status) from None
        return session

    def open(self) -> None:
        """Take the folder, and clear away what is damaged."""
        self._cleanup.enter_context(one_run())
        atexit.register(self.close)
        Session.current = self
        with write_errors(layout.RESULTS):
            for folder in self.catalogue.folders():
                for path in leftovers(folder):
                    remove(path)
            for damage in damaged_batches():
                say(f"{damage}: discarded, and recomputed when needed")
                remove(damage.path)

    def prepare(self, files: list[Path]) -> None:
        """Mark what is out of date, and refuse to go on if that holds anything of the user's."""
        for step in self.catalogue.steps_for(files):
            if (key := step.outputs[0]) not in self._is_due:
                renew_stamp(step)
                before = (self.catalogue.maker(file).outputs[0] for file in step.inputs)
                self._is_due[key] = is_outdated(step) or any(self._is_due[each] for each in before)
                if self._is_due[key]:
                    self._links |= guard(step.outputs)

    def inputs_of(self, pattern: str) -> Callable[[Any], list[Path]]:
        """A rule's input function, from the pattern of its first output."""

        def inputs(wildcards: Any) -> list[Path]:
            (file,) = self.catalogue.files(pattern.format(**dict(wildcards.items())))
            self.prepare([file])
            step = self.catalogue.maker(file)
            return [stamp_path(step), *step.inputs]

        return inputs

    def start(self, outputs: Sequence[str]) -> None:
        """`outputs` are all that Snakemake will make, which --force adds to those that are due."""
        config, files = self.catalogue.config, list(map(Path, outputs))
        try:
            self._links |= guard(files)
        except SdtrError as error:
            say(f"sdtr: {error}")
            raise
        self._cleanup.callback(self._report_failures)
        self._cleanup.callback(relink, self._links)
        self._cleanup.callback(_clear_run_folder)
        _clear_run_folder()
        favour_the_runner()
        self._runner = self._cleanup.enter_context(
            open_runner(layout.STORE, config, config.cluster, layout.RUN_FOLDER, layout.PROGRESS)
        )
        steps = [step for file in files if (step := self.catalogue.maker(file)).outputs[0] == file]
        self._runner.expect(
            {step.label: step.rough_seconds() for step in steps if isinstance(step, Measuring)},
            {step.name: _STEP_SECONDS for step in steps if not isinstance(step, Measuring)},
            shared_seconds(step for step in steps if isinstance(step, Measuring)),
        )
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                    signal.signal(number, self._interrupt)

    def _perform(self, step: Step) -> str:
        if isinstance(step, Measuring):
            return jobs.measure(step, self._runner)
        with self._runner.step(step.name):
            if isinstance(step, Analysing):
                return jobs.analyse(step)
            step.write()
        return f"{step.name}: written"

    def make(self, output: str, log: str) -> None:
        """Run a rule. On failure keep a short message for the end, and the traceback in its log."""
        step = self.catalogue.maker(output)
        try:
            relink(self._links, step.outputs)
            outcome = self._perform(step)
            note_written(step.outputs)
            write_text(Path(log), outcome + "\n")
        except Exception as error:
            expected = isinstance(error, SdtrError)
            message = str(error) if expected else f"{type(error).__name__}: {error} (see {log})"
            self._failures.setdefault(message, step.name.removeprefix(layout.RAW_PREFIX))
            with suppress(SdtrError):
                write_text(Path(log), traceback.format_exc())
            raise

    def _interrupt(self, number: int, frame: FrameType | None) -> None:
        """Snakemake waits for its jobs, so they are told first. Later signals must not cut
        the clean-up short."""
        if not self.was_interrupted:
            self.was_interrupted = True
            self._runner.stop()
            raise KeyboardInterrupt

    def _report_failures(self) -> None:
        """Last on the terminal, where they are seen."""
        for message, name in {} if self.was_interrupted else self._failures.items():
            say(f"sdtr: {name}: {message}")

    def close(self) -> None:
        Session.current = None
        self._cleanup.close()
