"""The chart of cost and lower bound over a stream."""

import os
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from streamcover.errors import StreamcoverError
from streamcover.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_POINTS = 2000
_FILE_TYPES = (".png", ".svg", ".pdf")
_COST_COLOUR, _BOUND_COLOUR = "#0b5cad", "#c2570c"


class Point(NamedTuple):
    events: int
    cost: float
    lower_bound: float


class CostPlot:
    """Keeps evenly spaced points of a stream of any length, and always its latest point.

    Make it before the work starts, so that a missing library or a bad path is reported at once.
    """

    def __init__(self, path: str | os.PathLike[str], title: str = "") -> None:
        self._path = Path(path)
        self._title = printable(title)
        self._kept: list[Point] = []
        self._latest: Point | None = None
        self._spacing = 1
        check_can_save(self._path)

    @property
    def points(self) -> list[Point]:
        return self._kept if self._latest is None else [*self._kept, self._latest]

    def due(self, events: int) -> bool:
        """Whether a point at `events` would be kept once later ones come."""
        return not self._kept or events >= self._kept[-1].events + self._spacing

    def record(self, events: int, cost: float, lower_bound: float) -> None:
        point = Point(events, cost, lower_bound)
        if not self.due(events):
            self._latest = point
            return
        self._kept.append(point)
        self._latest = None
        if len(self._kept) > MAX_POINTS:
            self._kept = self._kept[::2]
            self._spacing = max(1, (events - self._kept[0].events) // (len(self._kept) - 1))

    def save(self) -> None:
        save_figure(self._figure(), self._path)

    def _figure(self) -> "Figure":
        from matplotlib.figure import Figure
        from matplotlib.ticker import MaxNLocator, StrMethodFormatter

        points = self.points or [Point(0, 0, 0)]
        events, costs, bounds = zip(*points, strict=True)
        figure = Figure(figsize=(9, 4.5), layout="constrained")
        axes = figure.subplots()
        marker = "o" if len(points) < 30 else ""
        axes.plot(events, costs, color=_COST_COLOUR, marker=marker, label="Cost of the cover")
        axes.plot(events, bounds, "--", color=_BOUND_COLOUR, marker=marker, label="Lower bound")
        axes.fill_between(
            events, bounds, costs, color=_COST_COLOUR, alpha=0.1, label="The optimum lies in here"
        )
        axes.set_title(self._title, loc="left", parse_math=False)
        axes.set(xlabel="Events", ylabel="Cost")
        axes.set_xlim(left=0)
        axes.set_ylim(bottom=0)
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", alpha=0.3)
        figure.legend(loc="outside lower center", ncols=3, frameon=False)
        return figure


def save_figure(figure: "Figure", path: Path) -> None:
    try:
        figure.savefig(path, dpi=150)
    except OSError as error:
        raise StreamcoverError(f"cannot write {path}: {error.strerror}") from None


def check_can_save(path: Path, *other_libraries: str) -> None:
    for name in ("matplotlib", *other_libraries):
        try:
            import_module(name)
        except ImportError:
            message = f"--plot needs {name}; install it with: pip install 'streamcover[plot]'"
            raise StreamcoverError(message) from None
    if path.suffix.lower() not in _FILE_TYPES:
        raise StreamcoverError(f"--plot {path}: the name must end in {', '.join(_FILE_TYPES)}")
    if not path.parent.is_dir():
        raise StreamcoverError(f"--plot {path}: there is no folder {path.parent}")
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise StreamcoverError(f"--plot {path}: it cannot be written")
