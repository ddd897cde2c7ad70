import pytest

import aquifer
from aquifer.config.schema.experiment import Settings
from aquifer.config.settings import parse_override, read_settings
from aquifer.config.texts import template_text


@pytest.mark.parametrize("text", ["", "\ufeffseed = 1\r\n", template_text()])
def test_empty_file_and_template_are_the_reference_problem(tmp_path, text):
    (tmp_path / "a.toml").write_bytes(text.encode())
    assert read_settings(tmp_path / "a.toml", {}) == Settings()


def test_paths_are_relative_to_the_file_or_for_overrides_to_the_user(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site").mkdir()
    (tmp_path / "site/a.toml").write_text('[observations]\nfile = "h.csv"')
    (tmp_path / "site/h.csv").write_text("x,y,head\n.5,.5,1")
    (tmp_path / "h.csv").write_text("x,y,head\n.5,.5,2")
    assert aquifer.load("site/a.toml").observed == [1]
    assert aquifer.load("site/a.toml", overrides={"observations.file": "h.csv"}).observed == [2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[sampler]\ndraw = 5", "unknown key 'sampler.draw'; did you mean 'sampler.draws'"),
        ("[smapler]", "did you mean 'sampler'"),
        ("draws = 5", "did you mean 'sampler.draws'"),
        ("[solver]\nzzz = 5", "the keys here are kind, nodes"),
        ("field = 3", "field must be a section"),
        ("[field]\ndimension = 0", "field.dimension is 0"),
        ("[field]\ndimension = true", "field.dimension is True"),
        ("[observations]\nnoise = nan", "observations.noise is nan"),
        ("[observations]\ntruth = [1]", "truth has 1 values"),
        ("[field]\nbasis = 'wavelet'", "use one of fourier"),
        ("[field]\nbasis = 'zones'", "needs field.zones"),
        ("[field]\nmodes = [[0, 0]]", "not both 0"),
        ("[field]\nmodes = [[1, 0]]\ndimension = 2", "leave the dimension out"),
        ("[prior]\nsd = [1, -1]", "prior.sd holds -1"),
        ("[prior]\ndegrees = 2", "greater than 2"),
        ("[solver]\nkind = 'fem'", "'collocation', 'finite-volume' or 'probabilistic'"),
        ("[solver]\nnodes = 1000000", "limit is 50000"),
        ("[sampler]\nchains = 200\ndraws = 1000000", "the limit is"),
        ("[boundary]\nedges = [0]", r"written \[\[boundary\]\]"),
        ("[[boundary]]\nedges = [0]\nhaed = 1", "did you mean 'boundary.1.head'"),
        ("[[boundary]]\nhead = 1", "boundary.1: give just one of edges, hole and region"),
        ("[[boundary]]\nedges = [0]\nhead = 1\nflux = 1", "either head or flux"),
        ("[[boundary]]\nedges = [0]\nhead = 1\nconductance = 0", "conductance is 0"),
        ("[sources]\nwells = [{x = 1, y = 1}]", "sources.wells.1 needs rate"),
        ("[sources]\nrecharge = {mean = 1}", "sources.recharge: a prior takes the keys"),
        ("[sources]\nrecharge = {mean = 1, sdd = 1}", "did you mean 'sources.recharge.sd'"),
        ("[sources]\nrecharge = {bounds = [0, inf]}", "finite unless"),
        ("[observations]\nnoise = {mean = 1, sd = 1}", "noise: this must be positive"),
        ("[observations]\ndegrees = 3", "needs observations.likelihood"),
        ("[domain]\noutline = [[0, 0], [1, 'a'], [1, 1]]", "domain.outline holds 'a'"),
        ("seed = ", "not valid TOML"),
        ("format_version = 2", "upgrade"),
    ],
)
def test_mistakes_are_explained(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(aquifer.InputError, match=f"a.toml: .*{message}"):
        aquifer.load(tmp_path / "a.toml")


def test_overrides_are_toml_or_text():
    assert parse_override("prior.bounds=[-1, 2.5]") == ("prior.bounds", [-1, 2.5])
    assert parse_override("sampler.kind = emcee") == ("sampler.kind", "emcee")


def test_a_boundary_is_overridden_by_name_or_number():
    sides = [{"name": "a", "edges": [0], "head": 0}, {"edges": [2], "head": 0}]
    settings = read_settings(None, {"boundary": sides, "boundary.a.head": 3, "boundary.2.head": 4})
    assert [each.head for each in settings.boundary] == [3, 4]
    with pytest.raises(aquifer.InputError, match="nothing there is named or numbered b"):
        read_settings(None, {"boundary.b.head": 3})


def test_the_examples_load(pytestconfig):
    examples = sorted((pytestconfig.rootpath / "data").glob("*.toml"))
    # These have tests of their own.
    apart = ("snake_river", "valley", "priors_study", "freyberg", "tomography", "pumping")
    examples = [path for path in examples if path.stem not in apart]
    assert examples and all(len(aquifer.load(path).observed) for path in examples)
