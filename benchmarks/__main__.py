"""`make bench`: every speed and memory figure, or those of the modules named."""

import sys
from importlib import import_module

from benchmarks.harness import report

SPEED = (
    "peers",
    "service",
    "fleet",
    "aircraft",
    "diffusion_speed",
    "diffusion_fit_speed",
    "wear_speed",
    "hidden_state_em",
    "coupled_speed",
    "files",
    "capacity",
    "soak",
)

names = sys.argv[1:] or SPEED
report(figure for name in names for figure in import_module(f"benchmarks.{name}").figures())
