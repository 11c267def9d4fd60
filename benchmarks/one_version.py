"""Answer each line of input with a result and its cost, by whichever sdtr is on the path."""

import json
import sys
import time
from typing import Any

import sdtr


def _search(model: sdtr.Model, options: dict[str, Any]) -> dict[str, float | None]:
    point = sdtr.find_critical(model, **options, workers=1, progress=False)
    value, error = (point.value, point.value_se) if "vary" in options else (point.w_c, point.w_c_se)
    return {"value": value, "error": error, "conversions": point.events}


def _analysis(model: sdtr.Model, options: dict[str, Any]) -> dict[str, float | None]:
    found = sdtr.analyse(model, options.pop("analysis"), **options, workers=1, progress=False)
    return {
        str(name): float(each)
        for name, each in found.items()
        if each.dtype.kind == "f" and not each.ndim
    }


def _answer(model: sdtr.Model, options: dict[str, Any]) -> dict[str, float | None]:
    if "analysis" in options:
        return _analysis(model, options)
    if "t_max" not in options:
        return _search(model, options)
    sdtr.simulate(model, **options, workers=1, progress=False)
    return {}


def main() -> None:
    # Neither importing nor compiling is part of the cost.
    sdtr.analyse(sdtr.Model(), "critical", relative_tolerance=0.1, workers=1, progress=False)
    for line in sys.stdin:
        parameters, options = json.loads(line)
        model = sdtr.Model(**parameters)
        sdtr.simulate(model, 1, 1, progress=False)
        began = time.process_time()
        found = _answer(model, options)
        print(json.dumps(found | {"seconds": time.process_time() - began}), flush=True)


if __name__ == "__main__":
    main()
