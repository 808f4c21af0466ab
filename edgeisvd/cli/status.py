from pathlib import Path
from typing import Any

import click
import msgspec

from edgeisvd._text import one_line
from edgeisvd.cli.common import config_option
from edgeisvd.cli.operator import advisories, find_agent, retained
from edgeisvd.mqtt.session import Session


def _agent_line(topic: str, status: dict[str, Any]) -> str:
    problems = [
        status.get("config_problem"),
        status.get("storage", {}).get("problem"),
        *status.get("outputs", []),
        *(f"refused {topic}" for topic in status.get("refused_topics", [])),
    ]
    state = "online" if status.get("online") else "OFFLINE, so the states below are old"
    return "; ".join(
        [f"agent{topic.removeprefix('status').replace('/', ' ')}: {state}", *filter(None, problems)]
    )


@click.command("status")
@config_option
@click.option("--json", "as_json", is_flag=True, help="Print the retained messages, by topic.")
def command(config_path: Path, as_json: bool) -> None:
    """Show the agent's and each monitor's present state. Exits with 1 if the agent is offline."""
    agent = find_agent(config_path)
    filters = [
        agent.prefix + channel for channel in ("status/#", "+/alarm", "+/chart", "+/advisory")
    ]
    with Session(agent.broker, filters) as session:
        found = retained(session, agent)
    agents = {
        topic: payload for topic, payload in found.items() if topic.partition("/")[0] == "status"
    }
    if not agents:
        raise click.ClickException(f"the broker at {agent.broker} knows no agent {agent.id!r}")
    lines = [_agent_line(*entry) for entry in sorted(agents.items())]
    for name in agent.monitors:
        alarm, score = found.get(f"{name}/alarm", {}), found.get(f"{name}/chart", {}).get("score")
        if alarm.get("condition") not in (
            "ok",
            "degraded",
        ):  # the retained score may be an old chart's
            counted = (status.get("monitors", {}).get(name) for status in agents.values())
            monitor: dict[str, Any] = next(filter(None, counted), {})
            score = monitor.get("score") if alarm.get("condition") != "waiting" else None
        shown = "-" if score is None else f"{score:.2f}"
        lines.append(
            f"{name:{max(map(len, agent.monitors))}}  {alarm.get('state', 'unknown'):14}"
            f"  score {shown}"
        )
        details = [alarm.get("reason"), alarm.get("id") and f"[{alarm['id']}] {alarm['message']}"]
        details += [f"advisory: {text}" for text in advisories(found.get(f"{name}/advisory", {}))]
        lines += [f"  {text}" for text in details if text]
    click.echo(msgspec.json.encode(found) if as_json else "\n".join(map(one_line, lines)))
    if not all(status.get("online") for status in agents.values()):
        raise SystemExit(1)
