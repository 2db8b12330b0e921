"""The figures of `evaluate`, with `--paper` or without."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from pdc_plugin.plotting import plots

LABELLED_LINES = 60


def draw_delays(path: Path, panels: Mapping[str, Mapping[str, Sequence[float | None]]]) -> str:
    """For each series, the share of outages alarmed by each delay. None is an outage that was missed."""
    with plots.saved_figure(path, 4.6 * len(panels), 3.6) as figure:
        for axes, (title, series) in zip(
            figure.subplots(1, len(panels), sharey=True, squeeze=False)[0], panels.items(), strict=True
        ):
            for at, (label, delays) in enumerate(series.items()):
                known = np.sort([max(delay, 0.01) for delay in delays if delay is not None])
                if len(delays):
                    shares = np.append(np.arange(len(known) + 1), len(known)) / len(delays)
                    axes.step(
                        [0.01, *known, 8], shares, where="post", label=label, linestyle=["-", "--", "-.", ":"][at % 4]
                    )
            axes.set(xscale="log", xlim=(0.01, 8), ylim=(0, 1.02), xlabel="delay, s", title=title)
            plots.plain_ticks(axes.xaxis)
            axes.set_xticks([0.01, 0.1, 1], ["≤0.01", "0.1", "1"])
            if axes.lines:
                axes.legend(frameon=False, loc="lower right")
        figure.supylabel("share alarmed", fontsize=9)
    return path.name


def draw_confusion(path: Path, lines: Sequence[str], panels: Mapping[str, Sequence[tuple[str, str]]]) -> str:
    """Each panel has pairs of the true line and the one named first, which is empty for none."""
    columns = {label: at for at, label in enumerate([*lines, "other", ""])}
    with plots.saved_figure(path, 6 * len(panels) + 0.6, 6) as figure:
        every = figure.subplots(1, len(panels), squeeze=False)[0]
        for axes, (title, pairs) in zip(every, panels.items(), strict=True):
            counts = np.zeros((len(lines), len(columns)))
            for (true, named), count in Counter(pairs).items():
                counts[columns[true], columns.get(named, len(lines))] += count
            image = axes.imshow(counts / np.maximum(counts.sum(axis=1, keepdims=True), 1), cmap="Blues", vmin=0, vmax=1)
            if len(lines) <= LABELLED_LINES:
                axes.set_xticks(range(len(columns)), [*lines, "other", "none"], rotation=90, fontsize=6)
                axes.set_yticks(range(len(lines)), lines, fontsize=6)
            axes.set(xlabel="line named first", ylabel="line that opened", title=title)
        figure.colorbar(image, ax=every, shrink=0.6, label="share of runs")
    return path.name
