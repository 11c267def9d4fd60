"""The private folder through which rules find the run's cluster, and learn of its failure."""

import json
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from sdtr.errors import ClusterError
from sdtr.store.files import remove, write_errors, write_text

if TYPE_CHECKING:
    from distributed import Client, Security


class Rendezvous:
    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self._contact, self._failure = self.folder / "contact.json", self.folder / "failure.txt"
        self._demand = self.folder / "demand"

    def create(self) -> None:
        """Only the holder of the run's lock calls this, so whatever is there is stale."""
        with write_errors(self.folder):
            remove(self.folder)
            self.folder.mkdir(mode=0o700, parents=True)

    def remove(self) -> None:
        remove(self.folder)

    def certificates(self) -> dict[str, str]:
        cert = str(self.folder / "cert.pem")
        return {"ca_file": cert, "cert": cert, "key": str(self.folder / "key.pem")}

    def write_new_certificates(self) -> None:
        from distributed import Security

        fresh, paths = Security.temporary(), self.certificates()
        write_text(Path(paths["cert"]), fresh.tls_worker_cert)
        write_text(Path(paths["key"]), fresh.tls_worker_key)
        Path(paths["key"]).chmod(0o600)

    def announce(self, address: str, certificates: dict[str, str] | None) -> None:
        write_text(self._contact, json.dumps({"address": address, "tls": certificates}))

    def withdraw(self) -> None:
        self._contact.unlink(missing_ok=True)

    def ask_for_workers(self, wanted: bool) -> None:
        with suppress(OSError):  # the run has ended; `check` says so
            self._demand.touch() if wanted else self._demand.unlink()

    def workers_are_wanted(self) -> bool:
        return self._demand.exists()

    def fail(self, message: str) -> None:
        write_text(self._failure, message)

    def check(self) -> None:
        with suppress(FileNotFoundError):
            raise ClusterError(self._failure.read_text(encoding="utf-8"))
        if not self._contact.exists():
            raise ClusterError("the run has been stopped")

    def connect(self) -> "Client":
        from distributed import Client

        self.check()
        contact = json.loads(self._contact.read_text(encoding="utf-8"))
        try:
            security = security_from(contact["tls"]) if contact["tls"] else None
            return Client(contact["address"], security=security, timeout=20, set_as_default=False)
        except (OSError, TypeError, ValueError, RuntimeError) as error:
            raise ClusterError(
                f"cannot connect to the Dask scheduler at {contact['address']}: {error}"
            ) from None


def security_from(certificates: dict[str, str]) -> "Security":
    from distributed import Security

    roles = ("client", "scheduler", "worker")
    files = {f"tls_{role}_{part}": certificates[part] for role in roles for part in ("cert", "key")}
    return Security(require_encryption=True, tls_ca_file=certificates["ca_file"], **files)
