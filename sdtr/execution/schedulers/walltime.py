"""The notations for a job's time limit."""

import re

DAY, HOUR, MINUTE = 86400, 3600, 60
_FOR_EVERY_SYSTEM = (
    r"(?:(\d+)-)?(\d+):(\d+):(\d+)",
    r"(\d+)-(\d+)(?::(\d+))?",
    r"(?i)(?=.)(?:(\d+)d)?(?:(\d+)h)?(?:(\d+)m(?:in)?)?(?:(\d+)s)?",
)


def seconds_in(walltime: str, short_forms: tuple[tuple[int, ...], ...] = ()) -> int | None:
    """Return the seconds of 1-12:00:00, 36:00:00, 1-12 or 36h, and None for an unknown notation.

    Systems differ on what 90 and 1:30 mean. `short_forms` has the units of their parts.
    """
    forms = dict.fromkeys(_FOR_EVERY_SYSTEM, (DAY, HOUR, MINUTE, 1)) | {
        ":".join([r"(\d*)"] * len(units)): units for units in short_forms
    }
    for pattern, units in forms.items():
        if walltime and (match := re.fullmatch(pattern, walltime)):
            parts = zip(match.groups(), units, strict=False)
            return sum(int(part or 0) * unit for part, unit in parts)
    return None
