import numpy as np
from oracles.kriging import universal_kriging
from oracles.surveys import survey
from pytest import approx
from scipy.spatial.distance import cdist

from aquifer.assessment.baseline import Baseline
from aquifer.assessment.kriging import Kriging, fit_kriging

POINTS, HEADS, _ = survey(0, 40)


def test_the_closed_form_is_what_solving_without_each_well_gives():
    t = np.sqrt(3) * cdist(POINTS, POINTS) / 900
    covariance = (1 + t) * np.exp(-t) + 0.01 * np.eye(40)
    plane = np.c_[np.ones(40), (POINTS - POINTS[0]) / 1000]
    system = np.block([[covariance, plane], [plane.T, np.zeros((3, 3))]])
    errors, sds = Kriging(900, 0.01, 4).left_out(POINTS, HEADS)
    for well in (0, 17):
        rest = np.delete(np.arange(43), well)
        weights = np.linalg.solve(system[np.ix_(rest, rest)], system[rest, well])
        assert errors[well] == approx(HEADS[well] - weights[:39] @ np.delete(HEADS, well))
        assert sds[well] ** 2 == approx(4 * (system[well, well] - weights @ system[rest, well]))


def test_the_fit_predicts_as_well_as_an_independent_kriging():
    ours = fit_kriging(POINTS, HEADS).left_out(POINTS, HEADS)[0][:12]
    theirs = [
        HEADS[well]
        - universal_kriging(np.delete(POINTS, well, 0), np.delete(HEADS, well), POINTS[[well]])
        for well in range(12)
    ]
    assert np.abs(ours).mean() == approx(np.abs(theirs).mean(), rel=0.4)


def test_only_a_worse_model_is_warned_of():
    errors = np.linspace(1, 2, 20)
    assert not Baseline(errors, 1.1 * errors, errors > 0).remarks().warnings
    warning, note = map(" ".join, Baseline(2 * errors, errors, errors > 0).remarks())
    assert "worse than kriging does, by 3 against 1.5." in warning and "median 3" in note


def test_wells_that_are_not_truly_left_out_do_not_flatter_the_model():
    ours, theirs = np.full(20, 2.0), np.r_[np.ones(18), 50, 50]
    warning, note = map(" ".join, Baseline(ours, theirs, theirs < 2).remarks())
    assert "by 2 against 1." in warning and "sets aside 2 well(s)" in note
    (note,) = Baseline(ours, theirs, theirs > 2).remarks().notes
    assert "Kriging misses by 5.9" in note and "probably larger" in note
