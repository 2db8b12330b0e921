"""The share of outages named against time, as a backtest learned."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from matplotlib import dates
from matplotlib.ticker import PercentFormatter

from pdc_plugin.plotting import plots

Row = Mapping[str, Any]
TICK_BEYOND = 0.05  # of the axis, by which each outage's own mark is above it or below it


def draw_shares(shares: Sequence[Row], states: Sequence[Row], until: str) -> str:
    """As a data URL. The rows are those of `shares.csv` and `states.csv`, and the data end at `until`."""
    outages = [_day(row["time"]) for row in shares]
    days = [*outages, max(outages[-1], _day(until))]
    low, moving, high, so_far = (
        [row[name] for row in (*shares, shares[-1])]
        for name in ("share_low", "share_named", "share_high", "share_so_far")
    )
    is_named = [row["result"] == "named" for row in shares]
    with plots.figure(9, 3.6) as figure:
        axes = figure.subplots()
        label = f"moving share, of the last {shares[-1]['outages']}"
        axes.step(days, moving, where="post", color=plots.BLUE, label=label)
        axes.fill_between(days, low, high, step="post", color=plots.BLUE, alpha=0.15, lw=0, label="its 90% interval")
        axes.step(days, so_far, where="post", color="black", lw=1, ls="--", label="share of all so far")
        if changes := [_day(row["from"]) for row in states[1:]]:
            axes.vlines(changes, 0, 1, plots.ORANGE, lw=0.8, zorder=0, label="a new state")
        for named, height, colour in ((True, 1 + TICK_BEYOND, plots.GREEN), (False, -TICK_BEYOND, plots.RED)):
            own = [day for day, each in zip(outages, is_named, strict=True) if each == named]
            axes.plot(own, [height] * len(own), "|", color=colour, label="named" if named else "not named")
        locator = dates.AutoDateLocator(UTC)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, UTC))  # type: ignore[no-untyped-call]
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.set(xlabel="UTC", ylabel="named first", ylim=(-2 * TICK_BEYOND, 1 + 2 * TICK_BEYOND))
        axes.set_xlim(_day(states[0]["from"]), None)
        figure.legend(loc="outside upper center", ncols=3, frameon=False)
        return plots.embedded(figure)


def _day(time: str) -> float:
    return float(dates.date2num(datetime.fromisoformat(time)))  # type: ignore[no-untyped-call]
