"""A run's certificate and address, in a folder that only its owner can read."""

import json
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from sdtr.execution.schedulers.settings import Certificates
from sdtr.store.files import remove, write_errors, write_text

if TYPE_CHECKING:
    from distributed import Security


def security_from(files: Certificates) -> "Security":
    from distributed import Security

    parts = {"cert": files.cert, "key": files.key}
    roles = ("client", "scheduler", "worker")
    paths = {f"tls_{role}_{part}": path for role in roles for part, path in parts.items()}
    return Security(require_encryption=True, tls_ca_file=files.ca_file, **paths)


class PrivateFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.scratch, self._contact = self.path / "workers", self.path / "contact.json"
        self._cert, self._key = self.path / "cert.pem", self.path / "key.pem"
        self.certificates = Certificates.model_construct(
            ca_file=str(self._cert), cert=str(self._cert), key=str(self._key)
        )

    def create(self) -> None:
        from distributed import Security

        with write_errors(self.path):
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.path.chmod(0o700)
            self.scratch.mkdir(exist_ok=True)
            fresh = Security.temporary()
            write_text(self._cert, fresh.tls_worker_cert)
            write_text(self._key, fresh.tls_worker_key)
            self._key.chmod(0o600)

    def announce(self, address: str) -> None:
        write_text(self._contact, json.dumps({"address": address, "tls": dict(self.certificates)}))

    def remove(self) -> None:
        """Remove the cluster's files, and the folder too unless the run keeps files of its own
        there."""
        with suppress(OSError):
            for path in (self._key, self._cert, self._contact, self.scratch):
                remove(path)
            self.path.rmdir()
