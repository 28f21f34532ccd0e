import io
import json
from contextlib import redirect_stdout

import pytest
from matplotlib.image import imread
from scipy.stats import binom

from imcp_ros.cli import reproduce
from imcp_ros.cli.main import main
from imcp_ros.studies.tables import render

ON_THE_CLIFF = {"independent_invariant", "naive", "imcp"}
LOOSE = {"dependent_invariant", "dependent_non_invariant", "pid", "enbpi"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("paper") / "new" / "figures"


@pytest.fixture(scope="module")
def summary(folder):
    with redirect_stdout(io.StringIO()) as out:
        assert main(["reproduce", "--json", "--figures", str(folder)]) == 0
    return json.loads(out.getvalue())


@pytest.mark.parametrize(
    ("table", "coverages", "count"),
    [("table3", ["coverage"], 4), ("table4", ["final", "pathwise"], 6)],
)
def test_the_papers_figures_come_out(summary, table, coverages, count):
    rows = {name: row for name, row in summary[table].items() if row["published"]}
    assert len(rows) == count
    for name, row in rows.items():
        paper = row["published"]
        for key in coverages:
            assert row[key] == pytest.approx(paper[key], abs=0.02 if name in LOOSE else 0.01), name
        slack = 0.35 if name in ON_THE_CLIFF else 0.1
        for key in {"radius", "volume"} & set(paper):
            assert row[key] == pytest.approx(paper[key], rel=slack), name
        if "std" in paper:  # printed to three decimals
            assert row["std"] == pytest.approx(paper["std"], rel=0.1, abs=0.0005), name
        assert row.get("quantiles") == paper.get("quantiles"), name


def test_the_cliff_and_its_monte_carlo_error_follow_the_binomial_law(summary):
    share = binom.sf(199, 8000, 0.022)  # the quantile is the 200th largest score
    error = (share * (1 - share) / summary["splits"]) ** 0.5
    assert summary["cliff_share"] == pytest.approx(share, abs=4 * error)
    stated = summary["table3"]["independent_invariant"]["errors"]["radius"]
    assert stated == pytest.approx(3 * error, rel=0.5)


def test_at_equal_n_only_the_scheme_without_shocks_loses_coverage(summary):
    coverages = [row["coverage"] for row in summary["table3_equal_n"].values()]
    assert coverages == pytest.approx([0.975, 0.975 * 0.978, 0.975, 0.975], abs=0.002)


def test_our_tubes_are_narrow_and_keep_the_promise(summary):
    imcp, linear, joint = (summary["table4"][name] for name in ("imcp", "linear", "joint"))
    assert linear["radius"] < imcp["radius"]
    assert joint["radius"] < summary["table4"]["trajectory_max"]["radius"] / 5
    for row in (imcp, linear, joint):
        assert row["pathwise"] >= 0.875 - 3 * row["errors"]["pathwise"]


def test_the_other_baselines_meet_their_target(summary):
    coverages = [row["coverage"] for row in summary["table1"].values()]
    assert coverages == pytest.approx([0.975] * 5, abs=0.004)


def test_the_text_sets_our_figures_beside_the_papers(summary):
    line = next(line for line in render(summary).splitlines() if line.startswith("imCP"))
    ours, error = line.split()[1].split("+-")
    assert float(ours) == pytest.approx(summary["table4"]["imcp"]["final"], abs=float(error))
    assert line.split()[2] == "[0.894]"


def test_six_figures_are_drawn(summary, folder):
    pictures = [imread(path) for path in folder.iterdir()]
    assert len(pictures) == 6
    assert all(picture.std() > 0.05 for picture in pictures)


def test_the_seed_fixes_the_output(imcp, monkeypatch):
    monkeypatch.setattr(reproduce, "SPLITS", 3)
    first, again, other = (imcp("reproduce", "--rounds", 2, "--seed", s) for s in (1, 1, 2))
    assert first == again != other
    assert "Table 4" in first[1]


@pytest.mark.parametrize(
    "options", [("--rounds", 1), ("--seed", -1), ("--figures", __file__)], ids=lambda o: o[0]
)
def test_bad_options_are_refused(imcp, options):
    status, out, err = imcp("reproduce", *options)
    assert (status, out) == (2, "")
    assert options[0] in err
