"""Drawing the service's answers with Matplotlib."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from wearcast.errors import needing_extra, pass_on

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORECAST, _READINGS, _THRESHOLD, _WORK = "tab:blue", "0.2", "tab:red", "tab:green"


def plot_chart(
    component: str,
    chart: Mapping[str, Any],
    name: str | None,
    ax: "Axes | None",
    *,
    signal: Callable[[], Mapping[str, str]],
    posterior: Callable[[], Mapping[str, Any]],
) -> "Axes":
    """One channel's readings, its threshold, and the quantiles of its course to come.

    `signal` fetches the signal's name and unit, and `posterior` what a model without one watches.
    """
    index = _channel_index(chart, name)
    ax = ax or _new_axes()
    if index is None:
        label = _draw_health(ax, posterior())
    else:
        _draw_channel(ax, chart["channels"][index])
        label = chart["channels"][index]["name"] or _signal_label(signal())
    for place, work in enumerate(chart.get("maintenance", ())):
        ax.axvline(work["age"], color=_WORK, linestyle=":", label=None if place else "Maintenance")
    for fan in chart["fans"]:
        if fan["channel_index"] == index:
            _draw_fan(ax, fan)
    pass_on([*chart["warnings"], *filter(None, [chart["reason"]])])
    _label(ax, component, f"Age ({chart['unit']})", label)
    return ax


def plot_life(component: str, life: Mapping[str, Any], ax: "Axes | None") -> "Axes":
    ax = ax or _new_axes()
    times, chances = ([point[name] for point in life["cdf"]] for name in ("time", "probability"))
    ax.plot(times, chances, color=_FORECAST)
    marked = [q for q in life["quantiles"] if q["p"] in (0.05, 0.5, 0.95) and q["time"] is not None]
    times, chances = ([each[name] for each in marked] for name in ("time", "p"))
    ax.plot(times, chances, "o", color=_FORECAST, label="5%, 50% and 95%")
    ax.set_ylim(0, 1.02)
    _label(ax, component, f"Time ahead ({life['unit']})", "Probability of failure")
    return ax


def _channel_index(chart: Mapping[str, Any], name: str | None) -> int | None:
    """By default, the first that has a forecast."""
    names = [channel["name"] for channel in chart["channels"]]
    if name is None:
        return next((fan["channel_index"] for fan in chart["fans"]), 0)
    if name not in names:
        known = ", ".join(filter(None, names)) or "none but its signal"
        raise ValueError(f"There is no channel '{name}'. The model has {known}.")
    return names.index(name)


def _signal_label(signal: Mapping[str, str]) -> str:
    return signal.get("name", "Reading") + (f" ({signal['unit']})" if "unit" in signal else "")


def _draw_health(ax: "Axes", posterior: Mapping[str, Any]) -> str:
    """Draw the past of what the model infers from its channels, and name it."""
    if "trajectory" in posterior:
        points, key, label = posterior["trajectory"], "health_index", "Health index (1 is failure)"
    else:
        points, key, label = posterior["course"], "unhealthy", "Probability of being unhealthy"
    ages, values = ([point[name] for point in points] for name in ("age", key))
    ax.plot(ages, values, ".", color=_READINGS, label="After each reading")
    return label


def _draw_channel(ax: "Axes", channel: Mapping[str, Any]) -> None:
    ax.plot(channel["ages"], channel["values"], ".", color=_READINGS, label="Readings")
    if aside := channel.get("set_aside"):
        ages, values = ([each[name] for each in aside] for name in ("age", "value"))
        ax.plot(ages, values, "x", color=_READINGS, label="Set aside")
    if channel["threshold"] is not None:
        ax.axhline(channel["threshold"], color=_THRESHOLD, linestyle="--", label="Threshold")


def _draw_fan(ax: "Axes", fan: Mapping[str, Any]) -> None:
    bands = sorted(fan["bands"], key=lambda band: band["p"])
    for place in range(len(bands) // 2):
        low, high = bands[place], bands[-1 - place]
        ax.fill_between(
            fan["ages"],
            low["values"],
            high["values"],
            color=_FORECAST,
            alpha=0.15 * (place + 1),
            linewidth=0,
            label=f"{high['p'] - low['p']:.0%} interval",
        )
    for band in bands:
        if band["p"] == 0.5:
            ax.plot(fan["ages"], band["values"], color=_FORECAST, label="Median")


def _new_axes() -> "Axes":
    with needing_extra("plot"):
        from matplotlib import pyplot

    return pyplot.subplots(figsize=(7, 4), layout="constrained")[1]


def _label(ax: "Axes", title: str, x: str, y: str) -> None:
    """Users' text stays text, even between dollar signs."""
    ax.set_title(title, parse_math=False)
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)
    ax.grid(alpha=0.3)
    ax.legend()
