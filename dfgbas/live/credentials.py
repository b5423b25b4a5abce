"""Passwords and certificates, for the broker and for casters. No message here shows a password."""

import ssl
import stat
from pathlib import Path

from gnss_models.errors import InputError
from gnss_models.input_limits import PASSWORD_FILE


def read_password(path: Path, key: str) -> str:
    """`key` is the setting that names the file."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"{key} {path}: only a regular file can be read")
        if path.stat().st_size > PASSWORD_FILE.most:
            raise PASSWORD_FILE.error(f"{key} {path}", "the file is too large")
        return path.read_text(encoding="utf-8-sig").strip("\r\n")
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise InputError(f"{key} {path}: {cause}") from None


def tls_context(ca_file: Path | None, key: str) -> ssl.SSLContext:
    """It checks the peer's certificate and name, against this file or else the system's authorities."""
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"{key} {ca_file}: {error.strerror}") from error
