from pathlib import Path

import click

from edgeisvd._files import write_atomically
from edgeisvd._text import moment, one_line
from edgeisvd.cli.common import FILE, check_output, config_option, say
from edgeisvd.cli.operator import find_agent
from edgeisvd.engine.messages import FaultEvent
from edgeisvd.errors import InputError, nearest
from edgeisvd.report.evidence_csv import evidence_csv
from edgeisvd.report.page import page
from edgeisvd.report.view import evidence_view
from edgeisvd.storage.evidence import EvidenceFolder, read_evidence


@click.command("evidence")
@config_option
@click.argument("monitor", required=False)
@click.argument("event_id", metavar="[EVENT]", required=False)
@click.option("-o", "--output", type=FILE, help="The file to write.  [default: standard output]")
@click.option(
    "--format",
    "form",
    type=click.Choice(["csv", "html"]),
    help="[default: html for a file that ends so, and otherwise csv]",
)
def command(
    config_path: Path,
    monitor: str | None,
    event_id: str | None,
    output: Path | None,
    form: str | None,
) -> None:
    """List the alarms that have evidence, or write one's, whether or not the agent runs.

    The list has link alarms and fault alarms; the latter begin with "Fault:". With -o or --format
    and no EVENT, the newest alarm of either kind is written.

    \b
    Example:
      edgeisvd evidence pump 12-647384a86f97 -o alarm.html
    """
    state_dir = find_agent(config_path).state_dir
    folders = [EvidenceFolder(folder) for folder in (state_dir, *sorted(state_dir.glob("shard-*")))]
    if not (event_id or output or form):
        events = [event for folder in folders for event, _ in folder.alarms(monitor)]
        for event in events:
            told = "Fault: " * isinstance(event, FaultEvent) + event.message
            click.echo(one_line(f"{event.monitor}  {event.id}  {moment(event.time)}  {told}"))
        damaged = [path for folder in folders for path in folder.damaged(monitor)]
        for path in damaged:
            say(f"Warning: {path} is damaged, so its alarm's evidence cannot be shown")
        if events or damaged:
            return
    elif paths := [path for folder in folders for path in folder.files(monitor, event_id)[-1:]]:
        evidence = read_evidence(max(paths, key=lambda path: path.stat().st_mtime))
        is_html = form == "html" if form else output and output.suffix.lower() in (".html", ".htm")
        content = page(evidence_view(evidence)).encode() if is_html else evidence_csv(evidence)
        if output and str(output) != "-":
            check_output(output, [config_path])
            write_atomically(output, content)
        else:
            click.echo(content, nl=False)
        more = "" if evidence.complete else "; the agent had not finished recording it"
        say(f"Alarm {evidence.event.id}: {len(evidence.table):,} rows{more}")
        return
    if not (monitor or output or form):
        say(f"There is no evidence in {state_dir} yet")
        return
    known = {event.monitor for folder in folders for event, _ in folder.alarms()}
    hint = nearest(monitor, known) if monitor and monitor not in known else ""
    wanted = " ".join(filter(None, [monitor, event_id])) or "any alarm"
    raise InputError(
        f"{state_dir} has no evidence of {wanted}{hint}; 'edgeisvd evidence' lists all"
    )
