"""The `cluster` block of a config."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, ByteSize, ConfigDict, Field, model_validator

from sdtr.schema import Count, Positive, Settings, Text, unknown_key_message

QUEUES = ("slurm", "pbs", "sge", "lsf", "htcondor")
MAX_WORKERS = 100_000
# sdtr sets these itself: they hold its promises of encryption and of replacing lost jobs.
_RESERVED = {"security", "protocol", "n_workers", "shared_temp_directory", "asynchronous", "name"}
_KEYS_OF = {"local": {"workers"}, "external": {"address", "tls"}}


def _word(text: str) -> str:
    """These go into job scripts unquoted."""
    if not re.fullmatch(r"[\w.,:@%+/][\w.,:@%+/=-]*", text):
        raise ValueError(
            f"{text!r} would not stay one word in a job script: use no spaces or quotes"
        )
    return text


Word = Annotated[Text, AfterValidator(_word)]


class Certificates(Settings):
    ca_file: Text
    cert: Text
    key: Text


class ClusterSettings(Settings):
    """Keys that are not listed here go to dask-jobqueue as they are."""

    model_config = ConfigDict(extra="allow")

    kind: Literal["local", "slurm", "pbs", "sge", "lsf", "htcondor", "external"] = "local"
    workers: Annotated[Count, Field(le=1024)] | None = None
    address: Word | None = None
    tls: Certificates | None = None
    cores: Annotated[Count, Field(le=1024)] = 1
    memory: Annotated[ByteSize, Field(ge=10**8)] = ByteSize(4 * 10**9)
    walltime: Word = "01:00:00"
    jobs: Annotated[Count, Field(le=MAX_WORKERS)] = 1
    queue: Word | None = None
    account: Word | None = None
    interface: Word | None = None
    scheduler_interface: Word | None = None
    deadline: Positive = 3600.0

    @classmethod
    def renamed(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {"kind": "external"} | given if "address" in given else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        fields = set(type(self).model_fields)
        own = _KEYS_OF.get(self.kind, fields - {"workers", "address", "tls"}) | {"kind"}
        for key in sorted(self.model_fields_set - own):
            if key in fields:
                raise ValueError(
                    f"{key!r} has no meaning for kind {self.kind!r}: remove it, or set kind"
                )
            if self.kind not in QUEUES:
                raise ValueError(unknown_key_message(key, sorted(fields)))
            if key in _RESERVED:
                raise ValueError(f"{key!r} is set by sdtr itself: remove it")
        if self.kind == "external" and self.address is None:
            raise ValueError("kind 'external' needs `address`, such as tls://host:8786")
        if self.kind in QUEUES:
            from sdtr.execution.schedulers.jobqueue import check_options

            check_options(self)
        return self
