"""The demo's models. Their numbers are invented, to be of a plausible size."""

from typing import Any

MISSIONS = ("transport", "training", "desert")
MISSION_CHANGES = {
    ("transport", "training"): 1 / 200,
    ("transport", "desert"): 1 / 400,
    ("training", "transport"): 1 / 100,
    ("training", "desert"): 1 / 500,
    ("desert", "transport"): 1 / 150,
    ("desert", "training"): 1 / 600,
}
"""How often, in a flight hour, an aircraft goes from one kind of flying to another."""

_HOURS = {"kind": "usage", "unit": "hours"}


def _environment(hours_in_unit: int) -> dict[str, Any]:
    return {
        "kind": "markov",
        "states": list(MISSIONS),
        "transitions": [
            {"from": source, "to": to, "rate": {"shape": 10, "scale": hours_in_unit * rate / 10}}
            for (source, to), rate in MISSION_CHANGES.items()
        ],
    }


def _variance(mean: float) -> dict[str, float]:
    return {"shape": 11, "scale": 10 * mean}


def _member(threshold: float, rate: float, variance: float) -> dict[str, Any]:
    return {
        "signal": {"initial": 0, "threshold": threshold},
        "rate": {"mean": rate, "sd": rate / 5},
        "variance": _variance(variance),
    }


ENGINE: dict[str, Any] = {
    "family": "diffusion",
    "clock": _HOURS,
    "signal": {"initial": 60, "threshold": 10},
    "label": {"name": "EGT margin", "unit": "K"},
    "limits": {"cycles": 2000},
    "environment": _environment(1),
    "rates": {
        "transport": {"mean": -0.012, "sd": 0.003},
        "training": {"mean": -0.02, "sd": 0.004},
        "desert": {"mean": -0.036, "sd": 0.007},
    },
    "offsets": {"desert": {"mean": -1.5, "sd": 0.5}},
    "variance": _variance(0.006),
    "costs": {
        "planned": 400_000,
        "failure": 1_800_000,
        "inspection_interval": 50,
        "lead_time": 100,
    },
}
"""The exhaust gas temperature margin, in kelvin."""

BRAKE: dict[str, Any] = {
    "family": "wear",
    "clock": {"kind": "usage", "unit": "cycles"},
    "signal": {"initial": 0, "threshold": 25},
    "label": {"name": "Wear pin travel", "unit": "mm"},
    "environment": _environment(2),
    "rates": {"transport": 0.014, "training": 0.048, "desert": 0.028},
    "costs": {"planned": 12_000, "failure": 30_000, "inspection_interval": 100},
}
"""The travel of the wear pin, in millimetres. Training is hard on brakes."""

GEARBOX: dict[str, Any] = {
    "family": "hidden_state",
    "clock": _HOURS,
    "channels": ["iron", "copper"],
    "label": {"name": "Metals in the oil", "unit": "ppm"},
    "onset_rate": 1 / 2000,
    "failure_rate": 1 / 600,
    "healthy": {"mean": [12, 4], "covariance": [[4, 0.6], [0.6, 0.64]]},
    "unhealthy": {"mean": [16, 5.2], "covariance": [[9, 1.8], [1.8, 1.44]]},
    "sudden": {"distribution": "weibull", "shape": 3, "scale": 15_000},
    "costs": {"planned": 45_000, "failure": 130_000, "inspection_interval": 50},
}
"""Metals in the oil, in parts per million."""

PUMP: dict[str, Any] = {
    "family": "coupled",
    "clock": _HOURS,
    "interaction": "continuous",
    "members": {"bearing": _member(8, 0.002, 1e-4), "seal": _member(20, 0.003, 6e-4)},
    "effects": [
        {"from": "bearing", "to": "seal", "size": 0.001},
        {"from": "seal", "to": "bearing", "size": 0.0001},
    ],
    "costs": {"planned": 6_000, "failure": 40_000, "inspection_interval": 50},
}
"""The bearing's vibration in millimetres a second, and the seal's leak in millilitres an hour."""

BATTERY: dict[str, Any] = {
    "family": "diffusion",
    "clock": {"kind": "calendar", "unit": "days"},
    "signal": {"initial": 100, "threshold": 80},
    "label": {"name": "Capacity", "unit": "%"},
    "limits": {"days": 900},
    "rates": {"mean": -0.028, "sd": 0.005},
    "variance": _variance(0.002),
    "costs": {"planned": 4_000, "failure": 25_000, "inspection_interval": 14, "lead_time": 7},
}
"""The capacity, in percent of the rating. It fades whether or not the aircraft flies."""

APU_SENSORS = {
    # name: (reading when new, noise, shift at a compressor failure, shift at a turbine failure)
    "exhaust_temperature": (560, 3, 18, 26),
    "exhaust_spread": (14, 1.5, 0, 11),
    "fuel_flow": (118, 1, 5, 4),
    "shaft_speed": (100, 0.1, -0.2, -0.3),
    "compressor_pressure": (410, 3, -22, 0),
    "compressor_temperature": (215, 1.5, 10, 0),
    "bleed_pressure": (305, 3, -15, -3),
    "bleed_flow": (62, 0.8, -4, -1),
    "guide_vane_angle": (42, 0.6, 3, 0),
    "surge_margin": (24, 1, -6, 0),
    "start_seconds": (38, 2, 5, 7),
    "start_peak_temperature": (720, 12, 20, 45),
    "turbine_vibration": (6, 0.7, 0, 4),
    "compressor_vibration": (5, 0.6, 2, 0),
    "oil_temperature": (92, 2, 1, 4),
    "oil_pressure": (450, 6, 0, 0),
    "oil_level": (5.5, 0.3, 0, 0),
    "fuel_pressure": (2100, 25, 0, 0),
    "generator_frequency": (400, 0.4, 0, 0),
    "starter_voltage": (24, 0.5, 0, 0),
}

APU: dict[str, Any] = {
    "family": "learned",
    "clock": _HOURS,
    "channels": list(APU_SENSORS),
    "conditions": ["air_temperature"],
    "attributes": ["build"],
    "costs": {"planned": 90_000, "failure": 320_000, "inspection_interval": 40},
}
"""The auxiliary power unit, a small gas turbine engine. No sensor has a threshold, and the model
is fitted to the simulated fleet."""
