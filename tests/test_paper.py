import paper_groundwater
import paper_independent
import paper_walk
import pytest


def is_picture(file):
    return file.read_bytes().startswith(b"\x89PNG")


def test_smoother_kernels_converge_faster_on_independent_draws(tmp_path):
    slopes = paper_independent.main(tmp_path / "a.png", None, quick=True)
    assert slopes[1, 1, "loo", 2][0] < min(slopes[1, 1, "mc", 0][0], -3)
    assert is_picture(tmp_path / "a.png")


def test_short_steps_of_the_walk_cost_accuracy(tmp_path):
    short, long = paper_walk.main(tmp_path / "a.png", None, quick=True)[1, 1]
    assert short[0] > 5 * long[0] and long[-1] < long[0] / 1000 and is_picture(tmp_path / "a.png")


@pytest.mark.slow
def test_control_functionals_beat_monte_carlo_on_the_groundwater_problem(tmp_path, no_report):
    table = paper_groundwater.main(tmp_path / "a.png", None, quick=True)
    rmse = table.set_index("estimator")["rmse"]
    assert rmse["auto"] < rmse["Monte Carlo"] / 3 and is_picture(tmp_path / "a.png")
