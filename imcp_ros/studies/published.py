"""Tables 3 and 4 of arXiv 2606.31607, for comparison only: nothing is computed from them."""

from imcp_ros.studies.benchmark import Table

TABLE3: Table = {
    name: dict(zip(("coverage", "std", "radius", "gap"), row, strict=True))
    for name, row in {
        "independent_invariant": (0.975, 0.002, 0.125, 0.000),
        "independent_non_invariant": (0.954, 0.002, 0.0195, 0.021),
        "dependent_invariant": (0.925, 0.071, 0.813, 0.050),
        "dependent_non_invariant": (0.815, 0.137, 0.0167, 0.160),
    }.items()
}

TABLE4: Table = {
    name: dict(zip(("final", "pathwise", "radius", "volume", "quantiles"), row, strict=True))
    for name, row in {
        "naive": (0.545, 0.352, 0.129, 1.02, 1),
        "imcp": (0.894, 0.891, 0.386, 11.3, 1),
        "fixed_horizon": (0.975, 0.887, 2.327, 21, 5),
        "trajectory_max": (0.994, 0.975, 3.014, 28.5, 1),
        "pid": (0.975, 0.906, 2.525, 22.6, 5),
        "enbpi": (0.975, 0.890, 2.494, 22.7, 5),
    }.items()
}
