"""Plots of the benchmark's results."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .timing import Row

_COLOURS = {"direct": "tab:blue", "fft": "tab:orange", "peel": "tab:green"}


def draw_all(results: dict[str, list[Row]], folder: Path) -> None:
    def figure(name: str, panels: int = 1, height: float = 4) -> list[Axes]:
        figures[name] = Figure((8, height), layout="constrained")
        return list(figures[name].subplots(1, panels, squeeze=False)[0])

    figures: dict[str, Figure] = {}
    if rows := [row for section in results.values() for row in section if "goal" in row]:
        _ratios(*figure("ratios", height=1 + len(rows) / 5), rows[::-1])
    if results.get("span") and results.get("output"):
        _scaling(figure("scaling", 3), results["span"], results["output"])
    if rows := results.get("sizes"):
        _sizes(*figure("sizes"), rows)
    if rows := results.get("planner"):
        _winners(*figure("methods"), rows)
    if rows := results.get("sweep"):
        _noise(*figure("noise"), rows)
    for name, drawn in figures.items():
        drawn.savefig(folder / f"{name}.png", dpi=100)


def _ratios(axes: Axes, rows: list[Row]) -> None:
    names = [f"{row['workload']} ({row['peer']})" for row in rows]
    spread = [[row["ratio"] - row["lowest"] for row in rows], [row["highest"] - row["ratio"] for row in rows]]
    axes.errorbar([row["ratio"] for row in rows], names, xerr=spread, fmt="o", label="median and range")
    axes.scatter(
        [row["goal"] or float("nan") for row in rows], names, marker="|", s=200, c="red", label="goal"
    )
    axes.axvline(1, color="grey")
    axes.set(xscale="log", xlabel="the peer's time over gpuconv's, on the CPU")
    axes.legend()


def _sizes(axes: Axes, rows: list[Row]) -> None:
    for sweep in dict.fromkeys(row["sweep"] for row in rows):
        points = [(row["n"], row["ratio"]) for row in rows if row["sweep"] == sweep]
        axes.loglog(*zip(*points, strict=True), "o-", label=sweep)
    axes.axhline(1, color="grey")
    axes.set(xlabel="n", ylabel="the peer's time over gpuconv's, on the CPU")
    axes.legend(fontsize="small")


def _scaling(panels: list[Axes], spans: list[Row], outputs: list[Row]) -> None:
    panels[0].plot([row["log2 span"] for row in spans], [row["seconds"] for row in spans], "o-")
    panels[0].set(xlabel="log2 of the span", ylabel="seconds on the CPU", ylim=(0, None))
    terms = [row["terms"] for row in outputs]
    for axes, column in zip(panels[1:], ("seconds", "peak bytes"), strict=True):
        axes.loglog(terms, [row[column] for row in outputs], "o-", label="measured")
        axes.loglog(
            terms, [outputs[-1][column] * n / terms[-1] for n in terms], ":", c="grey", label="linear"
        )
        axes.set(xlabel="terms in the result", ylabel=column)
        axes.legend()


def _noise(axes: Axes, rows: list[Row]) -> None:
    for column, style in (("auto", "o-"), ("auto, atol=0.1", "o--"), ("fft", ".-"), ("SciPy", ".-")):
        axes.loglog([row["noise"] for row in rows], [row[column] for row in rows], style, label=column)
    axes.set(xlabel="level of the noise, under spikes of 1 to 99", ylabel="seconds on the CPU")
    axes.legend()


def _winners(axes: Axes, rows: list[Row]) -> None:
    def scatter(chosen: list[Row], label: str, **style: object) -> None:
        points = [row["pairs a term"] for row in chosen], [row["span a term"] for row in chosen]
        axes.plot(*points, linestyle="", label=label, **style)

    for method, colour in _COLOURS.items():
        scatter([row for row in rows if row["best"] == method], method, marker="o", color=colour)
    missed = [row for row in rows if row["chosen"] != row["best"]]
    scatter(missed, "auto chose another", marker="o", markersize=12, fillstyle="none", color="red")
    axes.set(
        xscale="log", yscale="log", xlabel="pairs for each term of the result", ylabel="span for each term"
    )
    axes.set_title("The fastest method on the CPU")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
