"""Answer each line of input with the cost of one search, by whichever sdtr is on the path."""

import json
import sys
import time

import sdtr


def main() -> None:
    for line in sys.stdin:
        parameters, options = json.loads(line)
        model = sdtr.Model(**parameters)
        sdtr.simulate(model, 1, 1, progress=False)  # compiling is not part of the cost
        began = time.process_time()
        point = sdtr.find_critical(model, **options, workers=1, progress=False)
        seconds = time.process_time() - began
        found = (point.value, point.value_se) if "vary" in options else (point.w_c, point.w_c_se)
        print(json.dumps([*found, seconds, point.events]), flush=True)


if __name__ == "__main__":
    main()
