import math
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from edgeisvd._text import listing
from edgeisvd.cli.common import POSITIVE, config_option, progress, say
from edgeisvd.errors import InputError

if TYPE_CHECKING:
    from edgeisvd.config.loaded import LoadedConfig

SHORTEST_LISTENING, LONGEST_LISTENING = 10, 60  # seconds, unless the user asks
SELF_TEST = """
import platform, numpy, scipy, edgeisvd
chart, rows = edgeisvd.ISVDChart(30, 40, rank=30), numpy.random.default_rng(0).normal(size=(5, 70))
x, y = rows[:, :30], rows[:, 30:]
exact, fast = numpy.linalg.norm(0.02 * x.T @ y / 5, 2), edgeisvd.ISVDChart(30, 40)
if max(abs(route.update(x, y) / exact - 1) for route in (chart, fast)) > 1e-9:
    raise SystemExit("the linear algebra gives wrong results")
print(f"{platform.machine()}, Python {platform.python_version()}, NumPy {numpy.__version__},",
      f"SciPy {scipy.__version__}, {chart._kernels} kernels")
"""


def check_machine() -> None:
    """In a child process, because a NumPy built for another processor kills its process."""
    child = subprocess.run([sys.executable, "-P", "-c", SELF_TEST], capture_output=True, text=True)
    if child.returncode == -signal.SIGILL:
        raise click.ClickException(
            "NumPy or OpenBLAS uses instructions that this processor lacks. Install the system's "
            "python3-numpy and python3-scipy instead, or on 64-bit ARM set OPENBLAS_CORETYPE=ARMV8."
        )
    if child.returncode:
        last = (child.stderr.strip().splitlines() or [f"exit status {child.returncode}"])[-1]
        advice = "; try: apt install libopenblas0 libgfortran5" * ("shared object" in child.stderr)
        raise click.ClickException(f"the numerical libraries do not work here: {last}{advice}")
    say(f"machine: ok ({child.stdout.strip()})")


def check_live(loaded: "LoadedConfig", seconds: float | None) -> None:
    from edgeisvd.agent.live_check import LiveCheck

    check = LiveCheck(loaded)
    needed = math.ceil(check.seconds_needed)
    if seconds is None:
        seconds = needed if SHORTEST_LISTENING < needed <= LONGEST_LISTENING else SHORTEST_LISTENING
    say(f"Listening for {seconds:g} seconds")
    started = time.monotonic()
    with progress("listening", unit=" rows") as bar, suppress(KeyboardInterrupt):
        for pair in check.pairs(seconds):
            bar.update(pair is not None)
    seconds = min(seconds, round(time.monotonic() - started, 1))
    lines, all_well = check.findings(seconds)
    click.echo("\n".join(lines))
    if not all_well:
        advice = f"; this plant needs --seconds {needed}" * (
            needed > max(seconds, SHORTEST_LISTENING)
        )
        raise InputError(
            f"not every sensor arrived and paired soundly within {seconds:g} seconds{advice}"
        )


def check_targets(loaded: "LoadedConfig", sends_trial: bool) -> None:
    from edgeisvd.outputs.notify.delivery import deliver, is_webhook
    from edgeisvd.outputs.notify.target import Target
    from edgeisvd.outputs.notify.wording import Writer

    if sends_trial and not loaded.config.notify:
        raise InputError("--notify needs a [notify.NAME] table in the config")
    failed = []
    for name in loaded.config.notify:
        target = Target.read(name, loaded)
        if not is_webhook(target.url) and (problem := deliver(target.parcel())):
            raise InputError(f"[notify.{name}] {problem}; see docs/notifications.md")
        if sends_trial:
            trial = Writer(loaded.config.agent.id, target.page_url).trial(name)
            problem = deliver(target.parcel(trial))
            outcome = f"not reached, since {problem}" if problem else "a trial message was sent"
            say(f"notify {name}: {outcome}")
            failed += [name] * bool(problem)
    if failed:
        raise click.ClickException(f"the trial message did not reach {listing(failed)}")


@click.command("check")
@config_option
@click.option(
    "--live",
    is_flag=True,
    help="Also listen, and say for each sensor whether it arrives and pairs.",
)
@click.option(
    "--seconds",
    type=POSITIVE,
    help="How long --live listens.  [default: 10 to 60, by how often rows come]",
)
@click.option("--notify", is_flag=True, help="Also send a trial message to each [notify] target.")
@click.option("--machine", is_flag=True, help="Only test that the numerical libraries work here.")
def command(
    config_path: Path, live: bool, seconds: float | None, notify: bool, machine: bool
) -> None:
    """Check the config and its models, and say what a reload would reset.

    It disturbs no running agent.
    """
    check_machine()
    if machine:
        return
    from edgeisvd.agent.preview import what_a_reload_resets, what_the_agent_cannot_read
    from edgeisvd.agent.setup import Setup
    from edgeisvd.config.checks import idle_keys
    from edgeisvd.config.loaded import idle_labels
    from edgeisvd.spc.interface import finds_faults

    loaded = Setup.read(config_path).loaded
    state_dir = loaded.config.agent.state_dir
    existing = next(folder for folder in (state_dir, *state_dir.parents) if os.path.exists(folder))
    if not existing.is_dir():
        raise InputError(f"cannot use the state folder {state_dir}: {existing} is a file")
    if not os.access(existing, os.W_OK):
        say(f"Note: this user cannot write to the state folder {state_dir}; the agent's must")
    for monitor in loaded.monitors.values():
        model, settings = monitor.model, monitor.settings
        what = f"will learn its model from {settings.learn} rows"
        if model:
            x, y = listing(model.x_names, 3), listing(model.y_names, 3)
            what = f"{model.method} model of {x} against {y}"
        operation = monitor.operation
        what += f"; runs when {operation.run_when}" if operation.run_when else ""
        what += f"; modes by {operation.mode_by}" if operation.mode_by else ""
        say(f"monitor {monitor.name}: {what}; paired by {settings.pair_by}")
        if model and settings.fault_alarm and not finds_faults(model):
            how = "a new fit with the robust method" if model.method == "classic" else "a new fit"
            say(f"  its model has only the link alarm; {how} would add the fault alarm")
    for line in (*idle_keys(loaded.config), *idle_labels(loaded)):
        say(f"Warning: {line}")
    for line in (*what_the_agent_cannot_read(config_path, loaded), *what_a_reload_resets(loaded)):
        say(line)
    check_targets(loaded, notify)
    say(f"{config_path}: ok")
    if live:
        check_live(loaded, seconds)
