import numpy as np
import pytest

import aquifer
from aquifer import plot
from aquifer.report import comparison_page
from stein_cf.display import TextTable


@pytest.fixture(scope="module")
def sources(pytestconfig, quick, result, tmp_path_factory):
    experiment = aquifer.load(overrides=quick)
    small = {"solver.nodes": 100, "field.dimension": 1, "sampler.chains": 2, "sampler.warmup": 30}
    small["study"] = {"replicates": 2, "tolerance": 0.1, "grid": {"sampler.draws": [20, 30]}}
    study = aquifer.run_study(out=tmp_path_factory.mktemp("study"), overrides=small, workers=1)
    special = dict.fromkeys(("convergence", "errors", "intervals"), study)
    special |= {"nodes": experiment.solve(), "prior_heads": experiment.draw_prior(5)}
    paths = {"flow": {"porosity": 0.2, "thickness": 1}, "predictions.paths": [[0.8, 0.3]]}
    special["paths"] = aquifer.load(overrides=quick | paths | {"predictions.solves": 20}).run()
    timed = {"solver": {"nodes": 64, "corrections": 0}, "predictions.solves": 20}
    pumping = aquifer.load(pytestconfig.rootpath / "data/pumping.toml", overrides=timed)
    draws = pumping.draw_prior(40).theta.reshape(2, 20, -1)
    forecast = aquifer.from_draws(pumping.posterior, draws, predictions=pumping.predictions)
    special |= {"series": forecast, "forecast": forecast}
    few = aquifer.Predictions({"farm": (0.5, 0.7)}, below={"farm": 0}, grid=8, solves=20)
    special["risk"] = aquifer.safe_yield(result, aquifer.Well(0.5, 0.5, 0), predictions=few)
    special["worth"] = aquifer.data_worth(result, "theta_1", solves=60)
    special["indices"] = aquifer.sobol(result, "theta_1", solves=200)
    return {name: special.get(name, result) for name in plot.__all__}


@pytest.mark.slow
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


def test_maps_for_a_client(pyplot):
    units = {"length": "metres", "time": "d"}
    edges = [aquifer.FixedHead(edges=[3], head=20), aquifer.FixedHead(edges=[1], head=16)]
    site = aquifer.Site([(0, 0), (1000, 0), (1000, 600), (0, 600)], edges, units=units)
    wells = {f"a long name {n}": (500 + n, 300) for n in range(3)}
    field = aquifer.Field(site, lambda points: points[:, 1:] / 600, mean=np.log(100))
    noise = aquifer.GaussianNoise([18.3, 17.6, 18], sd=1)
    posterior = aquifer.Posterior(
        aquifer.Darcy(site, field, wells, nodes=100), aquifer.Gaussian(3, 0.1), noise
    )
    wanted = aquifer.Predictions(grid=20, solves=20)
    result = aquifer.sample(posterior, chains=1, draws=30, predictions=wanted, workers=1)

    flow = aquifer.plot.flow(result)
    labels = [text for text in flow.texts if text.get_style() == "italic"]
    assert flow.get_xlabel() == "x (m)" and len(labels) > 5
    for label in labels:  # The head is 20 - 0.004 x.
        assert float(label.get_text()) == pytest.approx(
            20 - 0.004 * label.get_position()[0], abs=0.02
        )
    (bar,) = aquifer.plot.field(result, "transmissivity_mean").child_axes
    assert bar.get_ylabel() == "transmissivity (m²/d)"
    shown = [float(tick.get_text()) for tick in bar.get_yticklabels()]
    assert 1000 in shown and np.log10(shown) == pytest.approx(bar.get_yticks())
    assert aquifer.plot.fit(result).texts[0].get_text().startswith("RMSE 0.28")

    residuals = aquifer.plot.residuals(result)
    residuals.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in residuals.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)
    assert set(wells) <= {label.get_text() for label in residuals.texts}


@pytest.mark.parametrize("bottom, word", [(None, "transmissivity"), (0, "conductivity")])
def test_compared_maps_are_labelled_with_what_kappa_is(bottom, word, monkeypatch):
    outline = [(0, 0), (90, 0), (90, 60), (0, 60)]
    site = aquifer.Site(outline, [aquifer.FixedHead(edges=[3], head=20)], bottom=bottom)
    solved = aquifer.solve(site, 2.0, nodes=100)
    field = solved.maps["log_kappa"]
    grid = solved.maps.assign(log_kappa_mean=field, log_kappa_sd=field / 10)
    monkeypatch.setattr(comparison_page, "embed", lambda ax: ax.child_axes[0].get_ylabel())
    labels = comparison_page.maps_side_by_side({"a": grid}, {"a": solved.site})
    assert list(labels) == ["a: Posterior mean", "a: Posterior sd"]
    assert all(word in label for label in labels.values())
