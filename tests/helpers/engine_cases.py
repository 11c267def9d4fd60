"""Small experiments that several tests of the engines run."""

VARIANTS = [("events", 0.4), ("events", 0), ("lattice", 0.4)]
GOLDEN_MODELS = [
    {},
    {"D": 2.94, "dt": 0.08, "w": 0.06},
    {"dilution": 0.2, "irradiated_radius": 3, "irradiated_fraction": 0.5},
]
THINNED_MODELS = [{"D": 0.005, "w_ds": 0.02, "mu": 2, "dt": dt} for dt in (0.4, 0)]
GEOMETRIES = [
    {"dimension": 3, "w": 0.1, "dilution": 0.1, "irradiated_radius": 1},
    {"medium": 2, "w": 0.5, "mask": [[1, 1, 0]], "tile": True},
]
SHEDDING_MODELS = [{"burst": 0.5, "shedding": 0.2, "dt": dt} for dt in (0.4, 0)]
FAR_MODELS = [
    {"D": 300, "dt": 0, "w": 0.04} | each for each in ({}, {"medium": 5}, {"dimension": 3})
]
SCHEMES = [{"scheme": name, "dt": 0} for name in ("plaque", "sirs", "contact", "two_hit")]
_TO_THE_END = {"t_max": 60, "stopping": "extinction"}
KERNELS = {
    "timers": (SCHEMES, _TO_THE_END),
    "lattice without steps": (
        [{"power": 2, "mu": 9, "dt": 0}, SCHEMES[1]],
        {"engine": "lattice"} | _TO_THE_END,
    ),
    "shedding": (SHEDDING_MODELS, {}),
    "long walks": (FAR_MODELS, {}),
    "lattice with shedding": (SHEDDING_MODELS[:1], {"engine": "lattice"}),
    "events": ([*GOLDEN_MODELS, {"dt": 0}], {}),
    "thinned": (THINNED_MODELS, {}),
    "lattice": ([*GOLDEN_MODELS, {"power": 2, "mu": 9}], {"engine": "lattice"}),
    "events in depth": ([*GEOMETRIES, *(each | {"dt": 0} for each in GEOMETRIES)], {}),
    "lattice in depth": ([each | {"decay": 0.4} for each in GEOMETRIES], {"engine": "lattice"}),
}
TRANSFORMED, DEPLETED, REMOVED, EMPTY = range(1, 5)  # in snapshots of the paper's scheme
