"""Our server answers UM-Bridge's own client, and such a client is a model. All is on loopback."""

import json
from contextlib import contextmanager
from http.client import HTTPConnection
from threading import Thread

import numpy as np
import pytest
import umbridge

import aquifer as aq
from aquifer.serving import ModelServer

pytestmark = pytest.mark.usefixtures("few_fits", "unassessed")


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture(scope="module")
def darcy():
    return aq.load(overrides={"solver.nodes": 100}).posterior


@contextmanager
def serving(posterior, port=0):
    with ModelServer(posterior, "127.0.0.1", port) as server:
        Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def client_of(server, name="forward"):
    return umbridge.HTTPModel(f"http://127.0.0.1:{server.server_port}", name)


def test_the_served_model_has_the_same_density_and_gradient(darcy):
    theta = np.array([0.5, -1.0])
    exact = darcy.target.state(theta)
    with serving(darcy) as server:
        found = aq.Posterior(client_of(server), aq.Uniform(-10, 10), darcy.likelihood)
        state, whole = found.target.state(theta), client_of(server, "posterior")
        assert [state.log_density, *state.score] == pytest.approx([exact.log_density, *exact.score])
        assert whole([theta.tolist()]) == [[exact.log_density]]
        assert whole.gradient(0, 0, [theta.tolist()], [2.0]) == pytest.approx(2 * exact.score)
        assert whole([[11, 0]])[0][0] < -1e300


GOOD = {"name": "forward", "input": [[0, 0]], "inWrt": 0, "outWrt": 0}
MALFORMED = [
    ("/Evaluate", b"{", "not valid JSON"),
    ("/Evaluate", b"\xff\xfe\x00", "not valid JSON"),
    ("/Evaluate", b"[" * 100_000, "not valid JSON"),
    ("/Evaluate", [], "must be a JSON object"),
    ("/Evaluate", GOOD | {"name": ["other"]}, "the models are forward and posterior"),
    ("/Evaluate", {"name": "forward"}, "input must be a list that holds one list of 2"),
    ("/Evaluate", GOOD | {"input": [[1]]}, "must be a list of 2 finite numbers"),
    ("/Evaluate", GOOD | {"input": [["1", True]]}, "must be a list of 2 finite numbers"),
    ("/Evaluate", GOOD | {"input": [[np.nan, 10**400]]}, "must be a list of 2 finite numbers"),
    ("/Evaluate", GOOD | {"input": [[1e9, 1e9]]}, "no answer for this input"),
    ("/Gradient", GOOD, "sens must be a list of 36"),
    ("/Gradient", GOOD | {"inWrt": 1}, "must both be 0"),
    ("/ApplyHessian", GOOD, "does not offer /ApplyHessian"),
]


def test_a_malformed_request_gets_a_clear_error_and_the_server_lives_on(darcy, capfd):
    def post(path, body, **headers):
        connection = HTTPConnection("127.0.0.1", server.server_port, timeout=20)
        connection.request("POST", path, body if type(body) is bytes else json.dumps(body), headers)
        with connection.getresponse() as reply:
            return reply.status, json.load(reply)

    with serving(darcy) as server:
        for path, body, message in MALFORMED:
            status, reply = post(path, body)
            assert status >= 400 and message in reply["error"]["message"]
        assert post("/Evaluate", b"", **{"Content-Length": "999999999"})[0] == 413
        assert len(post("/Evaluate", GOOD)[1]["output"][0]) == 36
        with pytest.raises(aq.InputError, match="Choose another --port"):
            ModelServer(darcy, "127.0.0.1", server.server_port)
    assert "Traceback" not in capfd.readouterr().err


@pytest.mark.slow
def test_a_server_that_dies_gives_a_clear_error_and_the_run_resumes(darcy, tmp_path):
    def die(stage, done, total):
        if stage == "solves" and done == 120:
            server.shutdown()
            server.server_close()

    options = {"sampler": aq.PlainMala(warmup=20), "chains": 2, "draws": 30, "max_solves": 400}
    with serving(darcy) as server:
        posterior = aq.Posterior(client_of(server), darcy.prior, darcy.likelihood)
        with pytest.raises(
            ConnectionError, match=r"server at http://127\.0\.0\.1:\d+ does not ans"
        ):
            aq.sample(posterior, **options, out=tmp_path, progress=die)
    with serving(darcy, server.server_port):
        resumed = aq.sample(posterior, **options, out=tmp_path)
        assert np.array_equal(resumed.draws, aq.sample(posterior, **options).draws)


class TwoByTwo(umbridge.Model):
    """This has two inputs and two outputs, and reads its configuration."""

    def get_input_sizes(self, config):
        return [1, 2]

    def get_output_sizes(self, config):
        return [2, 1]

    def __call__(self, parameters, config):
        [a], [b, c] = parameters
        return [[a * b, c], [config["gain"] * a]]

    def supports_gradient(self):
        return True

    def gradient(self, out_wrt, in_wrt, parameters, sens, config):
        [a], [b, _] = parameters
        jacobian = np.array([[b, a, 0], [0, 0, 1], [config["gain"], 0, 0]])
        return (sens @ np.split(np.split(jacobian, [2])[out_wrt], [1], axis=1)[in_wrt]).tolist()


def test_several_inputs_and_outputs_are_laid_end_to_end():
    model = TwoByTwo("two")
    model.config = {"gain": 7}
    posterior = aq.Posterior(model, aq.Gaussian(), aq.GaussianNoise([0, 0, 0], sd=1))
    assert posterior.jacobian([2, 3, 4]).tolist() == [[3, 2, 0], [0, 0, 1], [7, 0, 0]]


@pytest.mark.slow
def test_calls_on_a_cluster_give_the_same_draws(darcy, tmp_path):
    from distributed import Client, LocalCluster

    def simulator(theta):
        from distributed import get_worker

        if (tmp_path / "only there").exists():
            get_worker()  # This fails anywhere but on a worker.
        return np.sin(list(map(float, theta)))

    posterior = aq.Posterior(simulator, aq.Gaussian([0, 0], 1), aq.GaussianNoise([0.2, 0.3], 0.2))
    here = aq.sample(posterior, max_solves=300)
    (tmp_path / "only there").touch()
    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    options["processes"] = False
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        assert np.array_equal(aq.sample(posterior, max_solves=300, client=client).draws, here.draws)
        with pytest.raises(aq.InputError, match="not those of a Darcy model"):
            aq.sample(darcy, client=client)
