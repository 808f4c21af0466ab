from pathlib import Path

import click
import numpy as np

from edgeisvd.cli.common import progress, say
from edgeisvd.errors import import_extra
from edgeisvd.report.figures import draw_case_study, draw_run_lengths
from edgeisvd.sim import study

RUNS, QUICK_RUNS = (1000, 4000, 2000), (80, 300, 100)  # for a limit, a delay and the case study


@click.command("study")
@click.option("--quick", is_flag=True, help="A tenth of the runs or fewer, so rougher figures.")
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    help="Also draw the figures, into this folder.",
)
@click.option("--seed", type=click.IntRange(0, 2**30), default=0)
def command(quick: bool, output: Path | None, seed: int) -> None:
    """Repeat the paper's simulations and case study. The results are printed as Markdown."""
    limit_runs, delay_runs, case_runs = QUICK_RUNS if quick else RUNS
    if output:
        import_extra("matplotlib", "plot")
        output.mkdir(parents=True, exist_ok=True)
    results = []
    with progress("simulating", 2 * len(study.SETUPS) + 1, " charts") as bar:
        for result in study.table(limit_runs, delay_runs, seed):
            results.append(result)
            bar.update()
        case = study.case_study(case_runs, seed)

    click.echo(
        "| setup | chart | H | " + " | ".join(f"ARL at s² = {s:g}" for s in study.LINKS) + " |"
    )
    click.echo("|---" * (3 + len(study.LINKS)) + "|")
    for result in results:
        arls = " | ".join(
            f"{arl:.1f} ± {error:.2f}"
            for arl, error in zip(result.arls, result.errors, strict=True)
        )
        chart = "dense" if result.dense else result.setup.label
        click.echo(f"| {result.setup.number} | {chart} | {result.limit:.4f} | {arls} |")
    low, median, high = np.quantile(case.delays, [0.05, 0.5, 0.95])
    click.echo(
        f"\nCase study: H = {case.limit:.2f}. Of {case.runs} runs, "
        f"{case.runs - len(case.delays)} had a false alarm before the change. "
        f"The delay in the others: mean {case.delays.mean():.1f}, "
        f"median {median:.0f}, 5 to 95 % from {low:.0f} to {high:.0f} subgroups."
    )
    if output:
        draw_run_lengths(results, output / "run-lengths.png")
        draw_case_study(case, output / "case-study.png")
        say(f"Drew the figures in {output}")
