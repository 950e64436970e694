"""The one-state model for ProgPy. Run as a module, it starts prog_server on loopback."""

import sys
from typing import Any

import prog_server
from progpy import PrognosticsModel

DRIFT, SIGMA, THRESHOLD, SAMPLES = 0.5, 0.5, 100.0, 1000


class Drifting(PrognosticsModel):  # type: ignore[misc]
    """At ProgPy's default step of 1, process noise of `SIGMA` is Brownian motion's."""

    inputs: list[str] = []
    states = ["level"]
    outputs = ["level"]
    events = ["failure"]
    is_vectorized = True
    default_parameters = {"x0": {"level": 0.0}, "process_noise": SIGMA, "measurement_noise": 0.1}

    def dx(self, x: Any, u: Any) -> Any:
        return self.StateContainer({"level": DRIFT + 0 * x["level"]})

    def output(self, x: Any) -> Any:
        return self.OutputContainer({"level": x["level"]})

    def event_state(self, x: Any) -> dict[str, float]:
        return {"failure": 1 - x["level"] / THRESHOLD}

    def threshold_met(self, x: Any) -> dict[str, bool]:
        return {"failure": x["level"] >= THRESHOLD}


if __name__ == "__main__":
    prog_server.run(host="127.0.0.1", port=int(sys.argv[-1]), models={"Drifting": Drifting})
