"""A run's TLS certificate, and a cure for a fault in CPython's TLS."""

import json
import ssl
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from functools import cache, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sdtr.schema import Settings, Text
from sdtr.store.files import remove, write_errors, write_text

if TYPE_CHECKING:
    from distributed import Security


class Certificates(Settings):
    ca_file: Text
    cert: Text
    key: Text


def security_from(files: Certificates) -> "Security":
    from distributed import Security

    parts = {"cert": files.cert, "key": files.key}
    roles = ("client", "scheduler", "worker")
    paths = {f"tls_{role}_{part}": path for role in roles for part, path in parts.items()}
    return Security(require_encryption=True, tls_ca_file=files.ca_file, **paths)


def _new_certificate() -> tuple[str, str]:
    """Return a self-signed certificate and its key.

    It is valid at any date, since the clocks of a cluster differ, and its key ends with the run.
    """
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes
    from cryptography.hazmat.primitives.asymmetric import ec
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=sdtr")
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=datetime(1960, 1, 1),
        not_valid_after=datetime(9999, 1, 1),
    ).sign(key, hashes.SHA256())
    secret = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    return certificate.public_bytes(Encoding.PEM).decode(), secret.decode()


class PrivateFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.scratch, self._contact = self.path / "workers", self.path / "contact.json"
        self._cert, self._key = self.path / "cert.pem", self.path / "key.pem"
        self.certificates = Certificates.model_construct(
            ca_file=str(self._cert), cert=str(self._cert), key=str(self._key)
        )

    def create(self) -> None:
        certificate, key = _new_certificate()
        with write_errors(self.path):
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.path.chmod(0o700)
            self.scratch.mkdir(exist_ok=True)
            write_text(self._cert, certificate)
            write_text(self._key, key)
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


def _emptying_the_queue(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def call(*arguments: Any, **keywords: Any) -> Any:
        try:
            return method(*arguments, **keywords)
        except (ssl.SSLWantReadError, ssl.SSLWantWriteError):
            raise
        except OSError:
            # Python has no call for it, but empties the queue when it reports this failure.
            with suppress(ssl.SSLError):
                ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).set_ciphers("no such cipher")
            raise

    return call


@cache
def confine_tls_errors() -> None:
    """Keep each error to its own connection, also for those of this process that are open.

    A call that fails leaves its error in OpenSSL's queue for that thread. With a recent OpenSSL,
    every healthy connection then raises it too (github.com/python/cpython/issues/148594).
    """
    for name in ("do_handshake", "read", "send", "write", "unwrap"):
        setattr(ssl.SSLSocket, name, _emptying_the_queue(getattr(ssl.SSLSocket, name)))


def dask_setup(node: object) -> None:
    """Apply the cure in a Dask worker or nanny that preloads this module."""
    confine_tls_errors()
