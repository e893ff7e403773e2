"""Plots. Each returns a Matplotlib figure, and draws on `ax` if one is given."""

import io
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, LogLocator, NullFormatter, ScalarFormatter

from .._core.checks import Numbers, checked, of_type
from .._core.errors import InputError
from .._core.labels import axis_labels, label_text
from .._market.dates import DateLike, as_date, tenor_label
from .._models.copulas.base_correlation import BaseCorrelation
from .._risk.pool_loss import PoolLoss
from .text import printable

BAND_LEVELS = (0.05, 0.5, 0.95)
SHOWN_PATHS = 40
_SCALES = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k"))
_COLOURS = 10
_LEGEND_WIDTH = 22
"""Characters. A wider legend would squeeze the axes until their ticks collide."""


class _Amounts(Formatter):
    """Ticks such as 10m and 0.0001, where Matplotlib would write a power of ten or an offset."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        assert self.axis is not None
        reach = max(map(abs, self.axis.get_view_interval()))
        size = abs(x) if isinstance(self.axis, Axis) and self.axis.get_scale() != "linear" else reach
        scale, suffix = next((pair for pair in _SCALES if size >= max(pair[0], 1e4)), (1.0, ""))
        if abs(x) <= 1e-12 * size:
            return "0"
        digits = np.format_float_positional(x / scale, precision=12, fractional=False, trim="-")
        return self.fix_minus(digits + suffix)

    def format_ticks(self, values: list[float]) -> list[str]:
        """Plain numbers on a linear axis all get the same decimals: 0.60, 0.65, 0.70."""
        texts = super().format_ticks(values)
        is_linear = isinstance(self.axis, Axis) and self.axis.get_scale() == "linear"
        if not is_linear or not all(text[-1].isdigit() for text in texts):
            return texts
        places = max((len(text.partition(".")[2]) for text in texts), default=0)
        return [self.fix_minus(f"{value:z.{places}f}") for value in values]


class _Shown(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def label(text: object) -> str:
    """Text that Matplotlib neither typesets as mathematics nor hides from a legend."""
    shown = printable(text)
    shown = (shown if len(shown) <= 40 else shown[:39] + "\u2026").replace("$", r"\$")
    return " " + shown if shown.startswith("_") else shown


def axes(ax: Axes | None, x: str, y: str) -> Axes:
    """The given axes or new ones, labelled and in the library's style."""
    ax = _Shown(figsize=(6.4, 3.9), layout="constrained").add_subplot() if ax is None else ax
    ax.set(xlabel=label(x), ylabel=label(y), axisbelow=True)
    ax.grid(alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def logarithmic(ax: Axes) -> None:
    """Give the y axis a logarithmic scale with plain numbers. Call it once the lines are drawn."""
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    steps = (1.0,) if high > 300 * low else (1.0, 2.0, 5.0) if high > 8 * low else tuple(map(float, range(1, 10)))
    ax.yaxis.set_major_locator(LogLocator(subs=steps))
    ax.yaxis.set_major_formatter(_Amounts())
    ax.yaxis.set_minor_formatter(NullFormatter())


def finished(ax: Axes) -> Figure:
    """The figure of the axes, with plain ticks, and a legend beside them if anything has a label."""
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(axis.get_major_formatter(), ScalarFormatter):
            axis.set_major_formatter(_Amounts())
    if ax.get_legend_handles_labels()[0]:
        legend = ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
        for text in legend.get_texts():
            if "\n" not in text.get_text():
                text.set_text(textwrap.fill(text.get_text(), _LEGEND_WIDTH, break_long_words=False))
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure


def _named(values: Any, kind: type, wanted: str) -> Mapping[str, Any]:
    named = values if isinstance(values, Mapping) else {"": values}
    for value in named.values():
        of_type("what to plot", value, kind, f"{wanted}, or a dictionary of them by label")
    return named


def _names(names: Sequence[str] | None, values: Any) -> Sequence[str] | None:
    """The names that were given, or else the index of a DataFrame."""
    labels = axis_labels(values)
    return [label_text(name) for name in labels[0]] if names is None and len(labels) == 2 else names


def _grid(what: str, values: Numbers, names: Sequence[str] | None, columns: int) -> np.ndarray:
    table = np.atleast_2d(np.asarray(values, float))
    if table.shape != (len(table) if names is None else len(names), columns):
        raise InputError(f"{what} needs a row for each name and {columns} columns, got shape {table.shape}")
    return table


def plot_lines(x: Numbers, lines: Mapping[str, Numbers], x_label: str, y_label: str, *, marker: str = "o") -> Figure:
    """Labelled lines over one x."""
    ax = axes(None, x_label, y_label)
    for k, (name, y) in enumerate(lines.items()):
        style = "-" if k < _COLOURS else "--"
        ax.plot(np.asarray(x), np.asarray(y), linestyle=style, marker=marker, markersize=4, label=label(name))
    if np.asarray(x).dtype.kind == "i":
        ax.locator_params(axis="x", integer=True)
    return finished(ax)


def plot_curves(
    tenors: Numbers, quotes: Numbers, fitted: Numbers, *, names: Sequence[str] | None = None, ax: Axes | None = None
) -> Figure:
    """Fitted par spreads (lines) against quotes (dots), both names by tenors, for up to ten names across the range."""
    years = np.ravel(checked("tenors", tenors))
    names = _names(names, quotes)
    market, model = _grid("quotes", quotes, names, years.size), _grid("fitted", fitted, names, years.size)
    ax = axes(ax, "tenor, years", "par spread, bp")
    order = np.argsort(-np.nan_to_num(market).max(axis=1))
    for k in order[np.unique(np.linspace(0, len(order) - 1, 10).round().astype(int))]:
        (line,) = ax.plot(years, 1e4 * model[k], label=None if names is None else label(names[k]))
        ax.plot(years, 1e4 * market[k], "o", color=line.get_color(), markersize=4)
    return finished(ax)


def plot_base_correlation(curves: BaseCorrelation | Mapping[str, BaseCorrelation], *, ax: Axes | None = None) -> Figure:
    """Base correlation against the strike, for one curve or several by label."""
    ax = axes(ax, "detachment, %", "base correlation")
    for name, curve in _named(curves, BaseCorrelation, "a BaseCorrelation").items():
        strikes = np.linspace(0, min(float(curve.strikes[-1]), 1.0), 200)
        (line,) = ax.plot(100 * strikes, np.asarray(curve.correlation(strikes)).T, label=label(name))[:1]
        ax.plot(100 * np.asarray(curve.strikes), np.asarray(curve.rhos).T, "o", color=line.get_color(), markersize=4)
    return finished(ax)


def plot_loss_distribution(losses: PoolLoss | Mapping[str, PoolLoss], *, ax: Axes | None = None) -> Figure:
    """The result of `pool_loss`, or several by label, on a logarithmic scale."""
    ax = axes(ax, "pool loss, %", "probability")
    for name, loss in _named(losses, PoolLoss, "the result of pool_loss").items():
        chances = np.asarray(loss.probabilities)
        ax.plot(
            100 * np.asarray(loss.losses),
            np.where(chances > 1e-7, chances, np.nan),
            ".-",
            markersize=3,
            label=label(name),
        )
    logarithmic(ax)
    ax.minorticks_off()
    return finished(ax)


def plot_deltas(
    deltas: Numbers, tenors: Numbers, *, names: Sequence[str] | None = None, unit: str = "delta", ax: Axes | None = None
) -> Figure:
    """Deltas, names by tenors, as stacked bars for the 20 names with most risk."""
    years = np.ravel(checked("tenors", tenors))
    names = _names(names, deltas)
    table = np.nan_to_num(_grid("deltas", deltas, names, years.size))
    largest = np.argsort(np.abs(table).sum(axis=1), kind="stable")[-20:]
    ax = axes(ax, unit, "")
    ends = np.zeros((2, largest.size))
    for column, tenor in zip(table[largest].T, years, strict=True):
        side = (column < 0).astype(int), np.arange(largest.size)
        ax.barh(side[1], column, left=ends[side], label=tenor_label(float(tenor)))
        ends[side] += column
    ax.set_yticks(
        range(largest.size), [label(f"name {k}" if names is None else names[k]) for k in largest], fontsize="x-small"
    )
    ax.grid(axis="y", visible=False)
    return finished(ax)


def draw_band(ax: Axes, years: np.ndarray, paths: np.ndarray, band: np.ndarray, count: int) -> None:
    """A few paths, and the `band` of `count` paths at the `BAND_LEVELS`."""
    ax.fill_between(years, band[0], band[2], alpha=0.2, linewidth=0, label=f"5% to 95% of\n{count:,} paths")
    ax.plot(years, paths[:SHOWN_PATHS].T, color="0.45", linewidth=0.5, alpha=0.5)
    ax.plot(years, band[1], linewidth=2, label="median")


def plot_paths(times: Numbers, paths: Numbers, *, unit: str = "value", ax: Axes | None = None) -> Figure:
    """Up to 40 of the paths (paths by times), with the median and the middle 90% of all."""
    years = np.ravel(checked("times", times))
    values = _grid("paths", paths, None, years.size)
    ax = axes(ax, "years", unit)
    draw_band(ax, years, values, np.quantile(values, BAND_LEVELS, axis=0), len(values))
    return finished(ax)


def plot_history(
    dates: Iterable[DateLike], lines: Numbers | Mapping[str, Numbers], *, unit: str = "value", ax: Axes | None = None
) -> Figure:
    """Figures through time: a dictionary of series by label, a DataFrame, or an array with a row a date."""
    days = np.array([as_date("dates", day) for day in dates], "datetime64[D]")
    series: Any = lines if isinstance(lines, Mapping) or len(axis_labels(lines)) == 2 else {"": lines}
    ax, order = axes(ax, "", unit), np.argsort(days)
    for name, given in series.items():
        values = np.asarray(given, float)
        if values.shape[:1] != days.shape or values.ndim > 2:
            raise InputError(f"lines needs a row for each of the {days.size} dates, got shape {values.shape}")
        for k, column in enumerate(values.reshape(days.size, -1).T):
            text = f"{label_text(name)}[{k}]" if values.ndim == 2 else label_text(name)
            ax.plot(days[order], column[order], marker=".", markersize=3, label=label(text))
    ax.xaxis.set_major_locator(locator := AutoDateLocator())
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return finished(ax)
