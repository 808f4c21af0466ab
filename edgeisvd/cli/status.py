from pathlib import Path

import click
import msgspec

from edgeisvd._text import listing, moment, one_line
from edgeisvd.cli.common import config_option
from edgeisvd.cli.operator import (
    Payload,
    advisories,
    find_agent,
    payloads,
    present_state,
    shown_state,
)

CHANNELS = ("alarm", "fault", "chart", "advisory")


def _agent_line(topic: str, status: Payload, lacks_data: bool) -> str:
    silent = [name for name, side in status.get("subsystems", {}).items() if not side["received"]]
    problems = [
        status.get("config_problem"),
        status.get("storage", {}).get("problem"),
        *status.get("outputs", []),
        *(f"refused {topic}" for topic in status.get("refused_topics", [])),
        f"no message has come from {listing(silent)}" if silent and lacks_data else None,
    ]
    state = "online" if status.get("online") else "OFFLINE, so the states below are old"
    return "; ".join(
        [f"agent{topic.removeprefix('status').replace('/', ' ')}: {state}", *filter(None, problems)]
    )


def _shown(score: float | None) -> str:
    return "-" if score is None else f"{score:.2f}"


def _shelving(label: str, alarm: Payload) -> str | None:
    until = alarm.get("shelved_until")
    return f"the {label} is shelved until {moment(until)}" if until else None


def _monitor_lines(
    name: str, width: int, found: dict[str, Payload], counters: Payload
) -> list[str]:
    alarm, fault = found.get(f"{name}/alarm", {}), found.get(f"{name}/fault", {})
    score = found.get(f"{name}/chart", {}).get("score")
    if alarm.get("condition") not in ("ok", "degraded"):  # the retained score may be an old chart's
        score = counters.get("score") if alarm.get("condition") != "waiting" else None
    line = f"{name:{width}}  {shown_state(alarm):14}  score "
    line += _shown(score)
    if fault:
        line = f"{line:{width + 29}}  fault alarm: {shown_state(fault):14}  score "
        line += _shown((counters.get("fault") or {}).get("score"))
    details = [
        alarm.get("reason"),
        alarm.get("id") and f"[{alarm['id']}] {alarm['message']}",
        fault.get("id") and f"fault [{fault['id']}] {fault['message']}",
        _shelving("link alarm" if fault else "alarm", alarm),
        _shelving("fault alarm", fault),
        *(f"advisory: {text}" for text in advisories(found.get(f"{name}/advisory", {}))),
    ]
    return [line, *(f"  {text}" for text in details if text)]


@click.command("status")
@config_option
@click.option("--json", "as_json", is_flag=True, help="Print the retained messages, by topic.")
def command(config_path: Path, as_json: bool) -> None:
    """Show the agent's and each monitor's present state. Exits with 1 if the agent is offline."""
    agent = find_agent(config_path)
    with agent.session(["status/#", *(f"+/{channel}" for channel in CHANNELS)]) as session:
        found = dict(payloads(present_state(session, agent, CHANNELS), agent.prefix))
    statuses = {topic: found[topic] for topic in found if topic.partition("/")[0] == "status"}
    if not statuses:
        raise click.ClickException(f"the broker at {agent.broker} knows no agent {agent.id!r}")
    # The counters are some seconds old, so they are believed only if a monitor bears them out.
    conditions = {found.get(f"{name}/alarm", {}).get("condition") for name in agent.monitors}
    lines = [
        _agent_line(topic, statuses[topic], conditions != {"ok"}) for topic in sorted(statuses)
    ]
    counters: dict[str, Payload] = {}
    for status in statuses.values():
        counters |= status.get("monitors", {})
    width = max(map(len, agent.monitors))
    for name in agent.monitors:
        lines += _monitor_lines(name, width, found, counters.get(name, {}))
    click.echo(msgspec.json.encode(found) if as_json else "\n".join(map(one_line, lines)))
    if not all(status.get("online") for status in statuses.values()):
        raise SystemExit(1)
