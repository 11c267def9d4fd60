"""Answer each line of input with the cost of one search, by whichever sdtr is on the path."""

import importlib
import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import sdtr

_WORK_PER_REALIZATION = 50


def _conversions(point: Any, folder: Path) -> int:
    if hasattr(point, "events"):
        return int(point.events)
    store = importlib.import_module("sdtr.sweeps.store").Store(folder)  # its place in the release
    batches = (batch for key in store.ensembles() for batch in store.batches(key))
    work = sum(int(batch.read()[0]["totals"][0]) for batch in batches)
    return int(work - _WORK_PER_REALIZATION * point.realizations)


def main() -> None:
    for line in sys.stdin:
        parameters, tolerance, seed = json.loads(line)
        model = sdtr.Model(**parameters)
        sdtr.simulate(model, 1, 1, progress=False)  # compiling is not part of the cost
        with tempfile.TemporaryDirectory() as folder:
            began = time.process_time()
            point = sdtr.find_critical(
                model, tolerance, seed=seed, store=folder, workers=1, progress=False
            )
            seconds = time.process_time() - began
            cost = [point.w_c, point.w_c_se, seconds, _conversions(point, Path(folder))]
        print(json.dumps(cost), flush=True)


if __name__ == "__main__":
    main()
