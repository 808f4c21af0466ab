"""The figures of the paper's study."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from edgeisvd.errors import import_extra
from edgeisvd.sim import Fab
from edgeisvd.sim.study import CHANGE_AFTER, LINKS, CaseStudy, Result

PANELS = {
    "Effect of lambda": (2, 1, 3),
    "Effect of the rank": (4, 1, 5),
    "New pattern parallel to the normal one": (1, 6, 7),
    "New pattern perpendicular to the normal one": (1, 8, 9),
}


def _figure(rows: int, columns: int, width: float, height: float) -> tuple[Any, Any]:
    figure = import_extra("matplotlib.figure", "plot").Figure((width, height), layout="constrained")
    return figure, figure.subplots(rows, columns).ravel()


def draw_run_lengths(results: Sequence[Result], path: Path) -> None:
    figure, panels = _figure(2, 2, 10, 7)
    for panel, (title, numbers) in zip(panels, PANELS.items(), strict=True):
        for colour, number in enumerate(numbers):
            for result in (found for found in results if found.setup.number == number):
                if result.dense and "rank" in title and number != 1:
                    continue
                label = f"{number}: {result.setup.label}" + ", dense" * result.dense
                style = {"color": f"C{colour}", "linestyle": "--" if result.dense else "-"}
                panel.errorbar(LINKS, result.arls, result.errors, label=label, capsize=2, **style)
        panel.set(
            title=title, xlabel="s²", ylabel="out-of-control ARL", xticks=LINKS, ylim=(0, None)
        )
        panel.legend(fontsize=8)
    figure.savefig(path, dpi=90)


def draw_case_study(case: CaseStudy, path: Path) -> None:
    figure, (overlay, film, chart, delays) = _figure(2, 2, 10, 8)
    fab, angles = Fab(), np.linspace(0, 2 * np.pi, 200)
    overlay.quiver(*fab.overlay_sites.T, *case.wafer[0].reshape(-1, 2).T, color="C0")
    surface = film.tricontourf(*fab.thickness_sites.T, case.wafer[1], 12, cmap="viridis")
    film.plot(*fab.thickness_sites.T, "k.")
    figure.colorbar(surface, label="nm")
    for panel, title in ((overlay, "Overlay error of one wafer"), (film, "Its film thickness")):
        panel.plot(150 * np.cos(angles), 150 * np.sin(angles), color="grey")
        panel.set(
            title=title,
            aspect="equal",
            xlabel="mm",
            ylabel="mm",
            xlim=(-175, 175),
            ylim=(-175, 175),
        )
    chart.plot(np.arange(1, len(case.statistics) + 1), case.statistics)
    chart.axhline(case.limit, color="C3", linestyle="--", label=f"H = {case.limit:.2f}")
    chart.axvline(CHANGE_AFTER, color="grey", linestyle=":", label="change")
    chart.set(title="Control chart of the first seed", xlabel="subgroup", ylabel="T")
    chart.legend()
    delays.hist(case.delays, bins=np.arange(0.5, case.delays.max() + 1))
    delays.set(title=f"Delay in {len(case.delays)} runs", xlabel="subgroups", ylabel="runs")
    figure.savefig(path, dpi=90)
