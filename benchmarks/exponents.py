"""What an error bar on an exponent costs, for a whole analysis with its defaults and its search."""

import numpy as np

from benchmarks.calibration import random_model
from benchmarks.release import RELEASE, both_versions, in_turns
from benchmarks.timing import header, row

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


def _cost(answers: list[dict[str, float]], name: str) -> tuple[float, float]:
    """Return the root mean square error, and the mean seconds."""
    variance = np.mean([each[f"{name}_se"] ** 2 for each in answers])
    return float(variance**0.5), float(np.mean([each["seconds"] for each in answers]))


def main() -> None:
    ratios = (f"Error over {RELEASE}", "Time over it", "Error² × time over it")
    header("Estimate", "Model", "Error", "CPU seconds", *ratios)
    with both_versions() as versions:
        for analysis, (names, models, seeds) in _ANALYSES.items():
            for number in models:
                rates = random_model(number).model_dump(mode="json", exclude_defaults=True)
                now, then = in_turns(versions, rates, seeds, analysis=analysis)
                for name in names:
                    (error, seconds), before = _cost(now, name), _cost(then, name)
                    sharper, longer = error / before[0], seconds / before[1]
                    shares = (f"{each:.2f}" for each in (sharper, longer, sharper**2 * longer))
                    row(f"`{name}`", number, f"{error:.2g}", f"{seconds:.1f}", *shares)
