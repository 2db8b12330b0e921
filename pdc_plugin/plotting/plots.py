"""Figures as files, without a display and without pyplot's global state."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from pdc_plugin.errors import InputError
from pdc_plugin.system.files import replacing

# Okabe and Ito's palette, which most colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#888888"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, "#56b4e9", "#000000", GREY)
STYLE: Any = {
    "text.parse_math": False,  # a name may hold a dollar sign
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "font.size": 9,
    "svg.hashsalt": "pdc-plugin",
}


def plain_ticks(axis: Axis) -> None:
    """For a logarithmic axis, whose usual labels are mathematics that `STYLE` would leave as their source."""
    axis.set_major_formatter("{x:,g}")
    axis.set_minor_formatter("")


@contextmanager
def figure(width: float, height: float) -> Iterator[Figure]:
    with matplotlib.rc_context(STYLE):
        yield Figure((width, height), layout="constrained")


@contextmanager
def saved_figure(path: Path, width: float, height: float) -> Iterator[Figure]:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a picture's name should end in .png, .svg or .pdf")
    with figure(width, height) as drawing, replacing(path) as partial:
        yield drawing
        drawing.savefig(partial, dpi=130)


def embedded(drawing: Figure) -> str:
    """As a data URL, so that its page needs no other file."""
    picture = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # of letters that the font lacks
        drawing.savefig(picture, format="svg", metadata={"Date": None, "Creator": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(picture.getvalue()).decode()}"
