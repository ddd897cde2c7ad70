"""This offers a posterior's model to other programs, by the UM-Bridge protocol over HTTP.

There are two models. "forward" takes theta to the predictions, and "posterior" takes it to the log
density. A request is a JSON object. Any that cannot be answered gets an error in the protocol's
form, and the server goes on.
"""

import json
import socket
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Lock
from typing import Any

import numpy as np

from aquifer._support.adjoint import Pullback
from aquifer.base import Array, InputError, SolveError
from aquifer.inversion.posterior import Posterior
from stein_cf.arguments import brief_repr

MODELS = ("forward", "posterior")
MOST_REQUEST_BYTES = 2_000_000  # The longest theta and the most weights take a tenth of this.
SILENT_SECONDS = 30  # A client that sends nothing for this long is dropped.


class _Refusal(Exception):
    """The arguments are the HTTP status, the protocol's type of error, and a message."""


class ModelServer(ThreadingHTTPServer):
    """This answers requests about one posterior. It makes one solve at a time."""

    def __init__(self, posterior: Posterior, host: str, port: int) -> None:
        posterior.build()
        self._posterior = posterior
        self._turn = Lock()
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise InputError(
                f"cannot listen on {host}, port {port}: {error.strerror}. Choose another --port or "
                "--host"
            ) from None

    def answer(self, path: str, request: dict[str, Any]) -> dict[str, Any]:
        """Return the reply to a request, or raise `_Refusal`."""
        name, posterior = request.get("name"), self._posterior
        if name not in MODELS:
            message = f"name is {brief_repr(name)}; the models are {' and '.join(MODELS)}"
            raise _Refusal(HTTPStatus.BAD_REQUEST, "ModelNotFound", message)
        inputs, outputs = posterior.forward.dimension, len(posterior.observations)
        if name == "posterior":
            inputs, outputs = posterior.dimension, 1
        has_gradient = posterior.target.has_score
        if path == "/InputSizes":
            return {"inputSizes": [inputs]}
        if path == "/OutputSizes":
            return {"outputSizes": [outputs]}
        if path == "/ModelInfo":
            support = {"Evaluate": True, "Gradient": has_gradient}
            return {"support": support | {"ApplyJacobian": False, "ApplyHessian": False}}
        if not (path == "/Evaluate" or (path == "/Gradient" and has_gradient)):
            message = f"this model does not offer {path[:40]}; /ModelInfo says what it does"
            raise _Refusal(HTTPStatus.BAD_REQUEST, "UnsupportedFeature", message)

        given = request.get("input")
        if not (isinstance(given, list) and len(given) == 1):
            raise _invalid(f"input must be a list that holds one list of {inputs} numbers")
        theta = _numbers("input[0]", given[0], inputs)
        if path == "/Evaluate":
            return {"output": [self._solved(name, theta, None)]}
        if any(request.get(key) != 0 for key in ("inWrt", "outWrt")):
            raise _invalid(
                "inWrt and outWrt must both be 0, since there is one input and one output"
            )
        return {"output": self._solved(name, theta, _numbers("sens", request.get("sens"), outputs))}

    def _solved(self, name: str, theta: Array, weights: Array | None) -> list[float]:
        """Return a model's values; or with `weights`, the gradient of their weighted sum."""
        try:
            with self._turn, np.errstate(all="ignore"):
                values, pullback = self._evaluate(name, theta)
                values = values if weights is None else pullback(weights)
            if not np.isfinite(values).all():
                raise SolveError("the result is not finite")
        except (ArithmeticError, InputError) as error:
            message = f"the model has no answer for this input: {error}"
            raise _Refusal(HTTPStatus.INTERNAL_SERVER_ERROR, "InvalidOutput", message) from None
        return values.tolist()

    def _evaluate(self, name: str, theta: Array) -> tuple[Array, Pullback]:
        if name == "forward":
            values, _, pullback = self._posterior.forward.evaluate(theta)
            return values, pullback
        if not self._posterior.target.contains(theta):
            # JSON has no infinity, so the lowest float stands for a density of 0.
            return np.array([np.finfo(float).min]), lambda weights: 0 * theta
        found = self._posterior.evaluate(theta)
        return np.array([found.log_density]), lambda weights: weights * found.score()


class _Handler(BaseHTTPRequestHandler):
    server: ModelServer
    timeout = SILENT_SECONDS

    def do_GET(self) -> None:
        if self.path == "/Info":
            self._send(HTTPStatus.OK, {"protocolVersion": 1.0, "models": MODELS})
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "UnsupportedFeature", "only /Info takes GET")

    def do_POST(self) -> None:
        try:
            self._send(HTTPStatus.OK, self.server.answer(self.path, self._request()))
        except _Refusal as refusal:
            self._refuse(*refusal.args)

    def _request(self) -> dict[str, Any]:
        length = self.headers.get("Content-Length", "")
        if not (length.isdecimal() and len(length) < 20):
            raise _invalid("the request needs the header Content-Length")
        if int(length) > MOST_REQUEST_BYTES:
            message = f"the request has {int(length):,} bytes; the limit is {MOST_REQUEST_BYTES:,}"
            raise _Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "InvalidInput", message)
        try:
            request = json.loads(self.rfile.read(int(length)))
        except (ValueError, RecursionError) as error:
            raise _invalid(f"the request is not valid JSON: {error}") from None
        if not isinstance(request, dict):
            raise _invalid('the request must be a JSON object, such as {"name": "forward"}')
        return request

    def _refuse(self, status: HTTPStatus, kind: str, message: str) -> None:
        self._send(status, {"error": {"type": kind, "message": message}})

    def _send(self, status: HTTPStatus, reply: dict[str, Any]) -> None:
        body = json.dumps(reply).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def handle(self) -> None:
        """Answer a client. One that has hung up is no fault of the server's."""
        with suppress(ConnectionError):
            super().handle()

    def log_message(self, format: str, *args: Any) -> None:
        """Print nothing, since a sampler makes thousands of requests."""


def _numbers(name: str, given: Any, count: int) -> Array:
    is_list = isinstance(given, list) and len(given) == count
    if not (is_list and all(type(each) in (int, float) and abs(each) < 1e300 for each in given)):
        raise _invalid(f"{name} must be a list of {count} finite numbers, not {brief_repr(given)}")
    return np.array(given, float)


def _invalid(message: str) -> _Refusal:
    return _Refusal(HTTPStatus.BAD_REQUEST, "InvalidInput", message)
