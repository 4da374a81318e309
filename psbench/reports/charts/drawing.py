"""Figures. They are drawn without pyplot, so they need no screen and keep no global state."""

import io
import re
import warnings
from functools import cache
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogLocator, NullFormatter
from wcwidth import wcswidth

from psbench.reports.charts.styles import style
from psbench.reports.tables.table import one_line

# TrueType, which journals ask for, and no dates or random ids, so that files change with the data.
# In SVG, text stays text, so that the viewer's fonts cover any script.
_SAVING: Any = {"pdf.fonttype": 42, "svg.hashsalt": "psbench", "svg.fonttype": "none"}
_METADATA = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}

_WIDE_FONTS = re.compile("Sans CJK|Source Han Sans|PingFang|YaHei|Hiragino Sans|WenQuanYi")


@cache
def _fonts() -> list[str]:
    """Matplotlib's own, then any installed one that has Chinese, Japanese and Korean glyphs."""
    names = sorted({font.name for font in font_manager.fontManager.ttflist})
    return ["DejaVu Sans", *[name for name in names if _WIDE_FONTS.search(name)][:1]]


def _cover_all_scripts(figure: Figure) -> None:
    for text in figure.findobj(Text):
        if any(wcswidth(character) > 1 for character in text.get_text()):
            text.set_fontfamily(_fonts())


def image_bytes(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    _cover_all_scripts(figure)
    with mpl.rc_context(_SAVING), warnings.catch_warnings(record=True, action="always") as caught:
        figure.savefig(buffer, format=kind, dpi=150, metadata=_METADATA.get(kind))
    if kind != "svg" and any(re.match("Glyph .* missing", str(each.message)) for each in caught):
        warnings.warn(
            f"no installed font has all the characters of the labels, so the {kind.upper()} shows "
            "boxes for some; install Noto Sans CJK, give other labels, or use the SVG",
            stacklevel=1,
        )
    return buffer.getvalue()


def literal(text: str) -> str:
    """Keep matplotlib from reading users' text as mathematics, or hiding it for a leading _."""
    text = one_line(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def line_style(index: int) -> dict[str, Any]:
    return {"color": style(index).colour, "linestyle": (0, style(index).dashes)}


def plain_axes(axes: Axes) -> Axes:
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def log_axis(axes: Axes, name: str) -> None:
    """With ticks in plain numbers. Call it once the data are drawn."""
    axes.set(**{f"{name}scale": "log"})
    axis = axes.xaxis if name == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    leads = range(1, 10) if high < 4 * low else (1, 2, 5) if high < 100 * low else (1,)
    axis.set_major_locator(LogLocator(subs=list(leads)))
    axis.set_major_formatter("{x:,.10g}")
    axis.set_minor_formatter(NullFormatter())
