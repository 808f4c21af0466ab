from pathlib import Path
from typing import Any

import click
import msgspec

from edgeisvd._text import one_line
from edgeisvd.cli.common import config_option
from edgeisvd.cli.operator import advisories, retained
from edgeisvd.config.reading import load_config
from edgeisvd.mqtt.session import Session


def _agent_line(topic: str, status: dict[str, Any]) -> str:
    problems = [
        status.get("config_problem"),
        status.get("storage", {}).get("problem"),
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
    config = load_config(config_path)
    filters = [config.prefix + one for one in ("status/#", "+/alarm", "+/chart", "+/advisory")]
    with Session(config.broker, filters) as session:
        found = retained(session, config)
    agents = {topic: one for topic, one in found.items() if topic.partition("/")[0] == "status"}
    if not agents:
        raise click.ClickException(
            f"the broker at {config.broker} knows no agent {config.agent.id!r}"
        )
    lines = [_agent_line(*one) for one in sorted(agents.items())]
    for name in config.monitor:
        alarm, score = found.get(f"{name}/alarm", {}), found.get(f"{name}/chart", {}).get("score")
        shown = "-" if score is None else f"{score:.2f}"
        lines.append(
            f"{name:{max(map(len, config.monitor))}}  {alarm.get('state', 'unknown'):14}"
            f"  score {shown}"
        )
        details = [alarm.get("reason"), alarm.get("id") and f"[{alarm['id']}] {alarm['message']}"]
        details += [f"advisory: {one}" for one in advisories(found.get(f"{name}/advisory", {}))]
        lines += [f"  {one}" for one in details if one]
    click.echo(msgspec.json.encode(found) if as_json else "\n".join(map(one_line, lines)))
    if not all(one.get("online") for one in agents.values()):
        raise SystemExit(1)
