"""Stop `aquifer run` at random moments, resume it, and compare with a run that was never stopped.

Each process is stopped at a random time after it first writes to its checkpoint. It needs POSIX.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

import aquifer


class Stop(NamedTuple):
    status: int
    errors: str
    pieces: int


def interrupted(settings, folder, signals, longest, workers):
    """Run, and then resume, once for each signal. It is sent within `longest` seconds."""
    rng, manifest, stops = np.random.default_rng(0), folder / "checkpoint/run.json", []
    command = ["run", "--out", folder, *(f"--set={k}={json.dumps(v)}" for k, v in settings.items())]

    def written():
        return manifest.stat().st_mtime_ns if manifest.exists() else 0

    for name in signals:
        before = written()
        with tempfile.TemporaryFile("w+", errors="replace") as errors:
            process = subprocess.Popen(
                [sys.executable, "-m", "aquifer", *command, f"--workers={workers}"],
                stdout=subprocess.DEVNULL,
                stderr=errors,
                start_new_session=True,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
            while written() == before and process.poll() is None:
                time.sleep(0.005)
            time.sleep(rng.uniform(0, longest))
            with suppress(ProcessLookupError):
                os.killpg(process.pid, getattr(signal, name))
            status, pieces = process.wait(), len(list(folder.glob("checkpoint/chains/*.npz")))
            errors.seek(0)
            stops.append(Stop(status, errors.read(), pieces))
        command = ["resume", folder]
    return stops


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--signal", choices=("SIGKILL", "SIGINT"), default="SIGKILL")
    parser.add_argument("--sampler", default="mala")
    parser.add_argument("--times", type=int, default=20)
    parser.add_argument("--longest", type=float, default=2.5, help="seconds")
    arguments = parser.parse_args()
    settings = {"field.dimension": 3, "sampler.kind": arguments.sampler, "sampler.draws": 2000}
    with tempfile.TemporaryDirectory() as name:
        signals = [arguments.signal] * arguments.times
        stops = interrupted(settings, Path(name), signals, arguments.longest, workers=2)
        resumed = aquifer.resume(name)
    whole = aquifer.load(overrides=settings).run()
    same = resumed.data.identical(whole.data) and resumed.summary == whole.summary
    print("exit statuses:", *(stop.status for stop in stops))
    print("pieces in hand:", *(stop.pieces for stop in stops))
    print("tracebacks:", sum("Traceback" in stop.errors for stop in stops))
    print("The draws, maps and summary are", "identical." if same else "DIFFERENT.")
    sys.exit(not same)
