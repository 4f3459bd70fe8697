"""What the demo shows: a live panel on a terminal, and a line a second anywhere else."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Final

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from streamcover.client import Change

_RECENT: Final = 8
_BAR_WIDTH: Final = 30


@dataclass
class Board:
    """The figures on show. Links, monitors, cost and bound are from one scrape of the service."""

    seconds: float
    elapsed: float = 0
    events: int = 0
    links: int = 0
    monitors: int = 0
    cost: float = 0
    lower_bound: float = 0
    deltas: int = 0
    recent: deque[Change] = field(default_factory=lambda: deque(maxlen=_RECENT))

    @property
    def verdict(self) -> str:
        if not self.lower_bound:
            return "no links to watch"
        # The ratio is rounded up, so that the claim stays true.
        ratio = math.ceil(100 * self.cost / self.lower_bound - 1e-9) / 100
        return f"at most {ratio:.2f} times the cheapest possible"


class View:
    """Call `show` whenever the board has changed."""

    def __init__(self, console: Console, board: Board) -> None:
        self._console = console
        self._board = board
        self._live: Live | None = None
        self._lines = self._deltas_shown = 0
        self._scale = 1.0

    @contextmanager
    def showing(self) -> Iterator[None]:
        if self._console.is_interactive:
            with Live(console=self._console, auto_refresh=False) as self._live:
                yield
        else:
            yield

    def show(self, *, final: bool = False) -> None:
        if self._live:
            self._live.update(self._panel(), refresh=True)
        elif final or self._lines + 1 <= self._board.elapsed < self._board.seconds:
            self._lines = int(self._board.elapsed)
            self._console.print(Text(self._line()), soft_wrap=True)

    def announce(self, news: str) -> None:
        """Print a line of news. On a terminal it stays above the panel."""
        text = Text(f"{self._board.elapsed:3.0f} s  {news}", style="bold")
        self._console.print(text, soft_wrap=True)

    def _line(self) -> str:
        board = self._board
        fresh, self._deltas_shown = board.deltas - self._deltas_shown, board.deltas
        latest = list(board.recent)[-min(fresh, 2) :] if fresh else []
        sample = [f"{change.vertex} {change.delta:+d}" for change in latest]
        if fresh > len(sample):
            sample.append(f"{fresh - len(sample)} more")
        return (
            f"{board.elapsed:3.0f} s  links {board.links:3}  monitors {board.monitors:2}  "
            f"cost {board.cost:3.0f}  lower bound {board.lower_bound:5.1f}  "
            f"deltas: {', '.join(sample) or 'none'}"
        )

    def _panel(self) -> RenderableType:
        board = self._board
        self._scale = max(self._scale, board.cost)
        figures = Table.grid(padding=(0, 2))
        figures.add_column(style="bold")
        figures.add_column(justify="right", min_width=6)
        figures.add_row("Time", f"{board.elapsed:.0f} s", _bar(board.elapsed, board.seconds, "dim"))
        figures.add_row("Links", str(board.links), f"after {board.events:,} events")
        figures.add_row("Monitors", str(board.monitors), f"after {board.deltas:,} deltas")
        figures.add_row("Cost", f"{board.cost:.1f}", _bar(board.cost, self._scale, "yellow"))
        bound = _bar(board.lower_bound, self._scale, "cyan")
        figures.add_row("Lower bound", f"{board.lower_bound:.1f}", bound)
        figures.add_row("", "", board.verdict)
        return Group(figures, Text("\nLatest deltas", style="bold"), *map(_delta, board.recent))


def _bar(value: float, total: float, colour: str) -> ProgressBar:
    return ProgressBar(total, value, _BAR_WIDTH, complete_style=colour, finished_style=colour)


def _delta(change: Change) -> Text:
    verb, colour = ("start", "green") if change.delta > 0 else ("stop", "red")
    action = f"  {verb:5} {abs(change.delta)}"
    return Text.assemble((action, colour), f" on {change.vertex:9}  now {change.copies}")
