"""What an error bar on an exponent costs, for a whole analysis with its defaults and its search."""

import time

import numpy as np

import sdtr
from benchmarks.calibration import random_model
from benchmarks.timing import ON_ONE_THREAD, header, row, warm_up

# The estimates, the numbers of the random models, and the seeds. No model played a part in tuning
# its analysis. The cheap analyses have several seeds, as their errors are themselves rough.
_ANALYSES = {
    "spreading": (("theta",), (2001, 2002, 2005), (1,)),
    "fractal": (("fractal_dimension",), (2001, 2002, 2003), (1,)),
    "subcritical": (
        ("lifetime_exponent", "size_exponent", "radius_exponent"),
        (2001, 2002, 2003),
        (1, 2),
    ),
    "velocity": (("front_asymptotic", "area_asymptotic"), (2004, 2005, 2006), (1, 2, 3, 4)),
}


def main() -> None:
    header("Estimate", "Model", "Error", "CPU seconds")
    for analysis, (names, models, seeds) in _ANALYSES.items():
        for number in models:
            warm_up(model := random_model(number))
            began = time.process_time()
            found = [sdtr.analyse(model, analysis, seed=seed, **ON_ONE_THREAD) for seed in seeds]
            seconds = (time.process_time() - began) / len(seeds)
            for name in names:
                error = np.sqrt(np.mean([each[f"{name}_se"] ** 2 for each in found]))
                row(f"`{name}`", number, f"{error:.2g}", f"{seconds:.1f}")
