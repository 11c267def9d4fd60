"""One run of the workflow: its config, its lock and its cluster. The Snakefile asks it for all."""

import atexit
import hashlib
import os
import signal
import threading
from contextlib import ExitStack
from pathlib import Path
from types import FrameType
from typing import Any, ClassVar

from sdtr.errors import SdtrError
from sdtr.execution.progress import say
from sdtr.execution.schedulers.owner import SharedCluster
from sdtr.execution.schedulers.rendezvous import Rendezvous
from sdtr.figures.registry import FIGURES
from sdtr.paper.published import PUBLISHED_FILE
from sdtr.pipeline import layout
from sdtr.pipeline.catalogue import VOLUMES, Catalogue
from sdtr.pipeline.config import Config, load_config
from sdtr.pipeline.freshness import stamp, stamp_dataset
from sdtr.pipeline.inventory import damaged_batches, leftovers
from sdtr.pipeline.locks import one_run
from sdtr.resources import source_hash
from sdtr.store.files import remove, write_errors, write_text


class Session:
    current: ClassVar["Session | None"] = None

    def __init__(self, config: Config) -> None:
        self.catalogue, self.preset = Catalogue(config), config.preset_label
        self.was_interrupted = False
        self._rendezvous, self._cleanup = Rendezvous(layout.RUN_FOLDER), ExitStack()
        self._cluster = SharedCluster(config.cluster, self._rendezvous)
        shown = source_hash("figures", "report", "analysis", "pipeline/pages.py")
        self.figure_code = shown + hashlib.sha256(PUBLISHED_FILE.read_bytes()).hexdigest()[:16]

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
        """Take the folder, clear away what is damaged, and mark what is out of date."""
        self._cleanup.enter_context(one_run())
        atexit.register(self.close)
        Session.current = self
        with write_errors(layout.RESULTS):
            self._rendezvous.remove()
            for folder in (layout.RESULTS, layout.RESULTS / "sweeps", layout.FIGURES):
                for path in leftovers(folder):
                    remove(path)
            for damage in damaged_batches():
                say(f"{damage}: discarded, and recomputed when needed")
                remove(damage.path)
        for recipe in self.catalogue.recipes.values():
            stamp_dataset(recipe)
        stamp("figures", self.preset + self.figure_code)
        for name in VOLUMES:
            stamp(f"{name}-report", self.catalogue.volume_json(name) + self.figure_code)

    def studies_of(self, figure: str) -> list[Path]:
        return [layout.dataset_path(study) for study in FIGURES[figure].studies]

    def start_cluster(self) -> None:
        self._cleanup.callback(self._cluster.close)
        self._cleanup.callback(self._report_failures)
        try:
            self._cluster.start()
        except SdtrError as error:
            say(f"sdtr: {error}")
            raise
        write_text(layout.RUN_CONFIG, self.catalogue.config.model_dump_json(exclude={"cluster"}))
        write_text(layout.RUN_PID, str(os.getpid()))
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                    signal.signal(number, self._interrupt)

    def _interrupt(self, number: int, frame: FrameType | None) -> None:
        """Snakemake waits for its jobs, so they are told first. Later signals must not cut
        the clean-up short."""
        if not self.was_interrupted:
            self.was_interrupted = True
            self._rendezvous.withdraw()
            raise KeyboardInterrupt

    def _report_failures(self) -> None:
        """Last on the terminal, where they are seen."""
        for path in [] if self.was_interrupted else layout.JOB_FAILURES.glob("*.txt"):
            say(f"sdtr: {path.read_text(encoding='utf-8')}")

    def close(self) -> None:
        Session.current = None
        self._cleanup.close()
