import numpy as np
import pytest

import aquifer
from aquifer import plot
from stein_cf.display import TextTable


@pytest.fixture(scope="module")
def sources(quick, result, tmp_path_factory):
    experiment = aquifer.load(overrides=quick)
    small = {"solver.nodes": 100, "field.dimension": 1, "sampler.chains": 2, "sampler.warmup": 30}
    small["study"] = {"replicates": 2, "tolerance": 0.1, "grid": {"sampler.draws": [20, 30]}}
    study = aquifer.run_study(out=tmp_path_factory.mktemp("study"), overrides=small, workers=1)
    special = dict.fromkeys(("convergence", "errors", "intervals"), study)
    special |= {"nodes": experiment.solve(), "prior_heads": experiment.draw_prior(5)}
    return {name: special.get(name, result) for name in plot.__all__}


def test_each_picture_keeps_to_the_given_axes_and_labels_them(sources, pyplot):
    for name, source in sources.items():
        figure, (ax, other) = pyplot.subplots(1, 2)
        assert getattr(plot, name)(source, ax=ax) is ax
        assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel(), name
        assert not (other.has_data() or figure.legends) and len(pyplot.get_fignums()) == 1
        pyplot.close(figure)


def test_a_picture_makes_its_own_axes_and_shows_the_right_numbers(result, pyplot):
    ax = plot.trace(result, "theta_2")
    assert ax.figure is pyplot.gcf()
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), result.draws[1, :, 1])
    points = plot.pair(result, "theta_2", "theta_1").collections[0].get_offsets()
    np.testing.assert_array_equal(points, result.draws.reshape(-1, 2)[:, ::-1])
    levels = plot.field(result, "log_kappa_sd", like=["log_kappa_prior_sd"]).collections[0].levels
    assert levels[-1] >= result.data["maps/log_kappa_prior_sd"].max()


def test_what_is_not_there_is_named(result, reference, pyplot):
    with pytest.raises(aquifer.InputError, match="no unknown 'theta_3'; there are 'theta_1'"):
        plot.trace(result, "theta_3")
    with pytest.raises(aquifer.InputError, match="no map 'kappa'"):
        plot.field(result, "kappa")
    with pytest.raises(aquifer.InputError, match="no predictions"):
        plot.residuals(aquifer.load_result(reference / "format_1"))
    assert not pyplot.get_fignums()


def test_objects_display_briefly_and_keep_text_as_text(sources, result):
    for source in [*sources.values(), aquifer.load()]:
        assert "<table>" in source._repr_html_() and len(repr(source).splitlines()) < 20
    assert result.estimates == result.summary["estimates"]
    shown = TextTable("<i>", ["$a$"], [["<script>"]]).html()
    assert "<i>" not in shown and "<script>" not in shown and "$a$" not in shown
