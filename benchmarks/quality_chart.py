"""The chart of cost against churn."""

from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure

LABELS = {"off": "the paper alone"}
PLACES = {
    "off": ((-6, 3), "right"),
    "default": ((-6, -3), "right"),
    "thorough": ((6, 2), "left"),
    "NetworkX": ((0, 8), "center"),
}


def draw(points: dict[tuple[str, str], tuple[float, float]], path: Path) -> None:
    """`points` holds churn and ratio, by family and method."""
    figure = Figure(figsize=(7.5, 4.6), layout="constrained")
    axes = figure.subplots()
    for family, marker in zip(dict.fromkeys(f for f, _ in points), "os^D", strict=False):
        own = {method: point for (f, method), point in points.items() if f == family}
        efforts = [point for method, point in own.items() if method != "NetworkX"]
        (line,) = axes.plot(*zip(*efforts, strict=True), marker=marker, lw=1, label=family)
        for method, point in own.items():
            if method == "NetworkX":
                axes.plot(*point, marker="X", markersize=9, color=line.get_color())
            offset, side = PLACES[method]
            axes.annotate(
                LABELS.get(method, method),
                point,
                xytext=offset,
                textcoords="offset points",
                horizontalalignment=side,
                fontsize=8,
                color=line.get_color(),
            )
    axes.axhline(1, color="grey", lw=0.8)
    axes.set_xlim(0, 1.15 * max(churn for churn, _ in points.values()))
    axes.set(xlabel="Copies changed per edge event", ylabel="Cost over optimum")
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)
    save(figure, path)


def save(figure: Figure, path: Path) -> None:
    """The same figure gives the same file."""
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "streamcover"}):
        figure.savefig(path, metadata={"Date": None} if path.suffix == ".svg" else None)
