import numpy as np
import pytest

from imcp_ros import Monitor, calibrate
from imcp_ros.conformal.quantile import conformal_quantile
from imcp_ros.studies.benchmark import ALPHA, HORIZON, PLANT, errors, invariant_paths, scores
from imcp_ros.studies.multi_step import imcp_radii, linear_box


@pytest.mark.parametrize("tube", ["lipschitz", "linear"])
def test_the_tables_tubes_are_the_monitors(tube):
    rng = np.random.default_rng(0)
    pairs, tests = invariant_paths(8000, 1, rng), invariant_paths(20, HORIZON, rng)
    calibration = calibrate(
        pairs,
        period=PLANT.period,
        alpha=ALPHA,
        horizon=HORIZON,
        tube=tube,
        score="euclidean",
        model={"A": PLANT.linear},
        independent=True,
    )
    quantile = conformal_quantile(scores(pairs)[:, 0], ALPHA)
    assert calibration.quantile == pytest.approx(quantile, rel=1e-12)
    balls = np.outer(imcp_radii(quantile), np.ones(3))
    for path, error in zip(tests, errors(tests), strict=True):
        monitor = Monitor(calibration)
        given = monitor.update(0.0, path[0]).tube
        np.testing.assert_allclose(given.centers, path[1:] - error, atol=1e-12)
        np.testing.assert_allclose(
            given.half_widths, balls if tube == "lipschitz" else linear_box(quantile)
        )
        ratio = monitor.update(PLANT.period, path[1]).ratio
        assert ratio == pytest.approx(scores(path)[0] / quantile)
