"""Read a text file in whatever encoding it was saved, and refuse what is ambiguous."""

import codecs
import re
import sys
from pathlib import Path

from sdtr.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]")
_COMMENT = re.compile(r"""^((?:"[^"]*"|'[^']*'|[^#]|(?<=\S)#)*+)#.*""")


def _from_code_page(line: str, number: int, path: Path) -> str:
    """Read a line that is not UTF-8 as Windows-1252, and say so unless only a comment differs."""
    read = _STRAY.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), line)
    meant = len(_COMMENT.sub(r"\1", line, count=1))
    if _STRAY.search(line[:meant].replace("\udca0", " ")):
        # Other alphabets give runs of such bytes, or ones that Windows-1252 lacks.
        if re.search(_STRAY.pattern + "{3}", line[:meant]) or "\ufffd" in read[:meant]:
            raise InputError(f"line {number} is not UTF-8 or Windows-1252: save the file as UTF-8")
        print(f"{path}: line {number} is read as Windows-1252: {read.strip()}", file=sys.stderr)
    return read if read.isprintable() else read[:meant]


def _decode(content: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding, "surrogateescape")
    except UnicodeDecodeError:
        raise InputError(f"this is not whole {encoding} text: save it as UTF-8") from None
    lines = enumerate(re.split(r"\r\n?|\n", text), 1)
    return "\n".join(_from_code_page(s, n, path) if _STRAY.search(s) else s for n, s in lines)


def read_text(path: Path, most_bytes: int) -> str:
    """Return a file's text, with every line ended by LF."""
    with path.open("rb") as file:
        content = file.read(most_bytes + 1)
    if len(content) > most_bytes:
        raise InputError(f"the file is above the limit of {most_bytes:,} bytes")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a workbook or an archive, and not text: save it as CSV or text")
    return _decode(content, path)
