"""Text that survives any locale."""

import codecs
import io
import os
import sys
import unicodedata

_SPELLINGS = {"→": "->", "−": "-", "–": "-", "±": "+/-", "×": "x", "∞": "inf", "λ": "lambda"}


def _spelled(character: str) -> bytes:
    if "\udc80" <= character <= "\udcff":  # a byte of a file's name that was not text
        return os.fsencode(character)
    name = unicodedata.name(character, "")
    greek = name.split()[-1].lower() if name.startswith("GREEK") else ""
    text = _SPELLINGS.get(character) or greek or unicodedata.normalize("NFKD", character)
    return text.encode("ascii", "ignore") or character.encode("ascii", "backslashreplace")


def _spell_out(error: UnicodeError) -> tuple[bytes, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return b"".join(map(_spelled, error.object[error.start : error.end])), error.end


def use_any_locale() -> None:
    """Name files in UTF-8, as the config does, and spell out what the terminal cannot show."""
    if sys.getfilesystemencoding() != "utf-8" and not sys.flags.utf8_mode:
        # Python fixes the encoding of names as it starts, so it must start again.
        os.environ.setdefault("PYTHONIOENCODING", sys.getfilesystemencoding())
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])
    codecs.register_error("sdtr", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Like click, take ASCII for a locale that was never set.
            is_ascii = codecs.lookup(stream.encoding).name == "ascii"
            stream.reconfigure(encoding="utf-8" if is_ascii else None, errors="sdtr")
