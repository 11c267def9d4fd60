"""python -m benchmarks.eta LOG: each ETA that a run logged, against the time that then remained.

Make the log with `sdtr run 2> LOG`.
"""

import re
import sys
from pathlib import Path

from benchmarks.timing import header, row

_CLOCK = r"(\d+):(\d\d):(\d\d)"


def _seconds(hours: str, minutes: str, seconds: str) -> int:
    return 3600 * int(hours) + 60 * int(minutes) + int(seconds)


def main(log: str) -> None:
    if not (end := re.search(f"^ended after {_CLOCK}", log, re.MULTILINE)):
        sys.exit("that log is not of a run that has ended")
    whole, ratios = _seconds(*end.groups()), []
    header("After (s)", "ETA (s)", "Remained (s)", "Ratio")
    for line in re.findall(f"% after {_CLOCK}, ETA (?:at least )?{_CLOCK}", log[: end.start()]):
        elapsed, eta = _seconds(*line[:3]), _seconds(*line[3:])
        remained = max(1, whole - elapsed)  # the log gives whole seconds
        row(elapsed, eta, remained, f"{eta / remained:.2f}")
        if elapsed >= whole / 4:
            ratios.append(eta / remained)
    if ratios:
        within = sum(0.5 <= ratio <= 2 for ratio in ratios)
        print(
            f"\nFrom a quarter of the way, {within} of {len(ratios)} are within a factor of 2; "
            f"the ratios run from {min(ratios):.2f} to {max(ratios):.2f}."
        )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).read_text(errors="replace"))
