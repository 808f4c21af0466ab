"""Derives the payloads' JSON Schemas from their classes. `make schemas` writes them."""

import json
from pathlib import Path
from typing import Any

import msgspec

from edgeisvd.engine.messages import (
    Advisories,
    AlarmState,
    ChartPoint,
    Event,
    FaultEvent,
    FaultState,
    Reply,
)
from edgeisvd.engine.status import Status
from edgeisvd.outputs.thin_edge import ThinEdgeAlarm

PAYLOADS = {
    "advisory": (Advisories, "edgeisvd/<id>/<monitor>/advisory"),
    "alarm": (AlarmState, "edgeisvd/<id>/<monitor>/alarm"),
    "chart": (ChartPoint, "edgeisvd/<id>/<monitor>/chart"),
    "event": (Event, "edgeisvd/<id>/<monitor>/event"),
    "fault": (FaultState, "edgeisvd/<id>/<monitor>/fault"),
    "fault_event": (FaultEvent, "edgeisvd/<id>/<monitor>/fault_event"),
    "reply": (Reply, "edgeisvd/<id>/<monitor>/reply"),
    "status": (Status, "edgeisvd/<id>/status"),
    "thin-edge": (ThinEdgeAlarm, "<device>/a/edgeisvd_<monitor>"),
}


def schema_text(name: str) -> str:
    kind, topic = PAYLOADS[name]
    (root,), parts = msgspec.json.schema_components([kind], ref_template="{name}")

    def inlined(node: Any) -> Any:
        """For tools that follow no references."""
        if isinstance(node, dict):
            whole = parts[node["$ref"]] if "$ref" in node else node
            return {key: inlined(value) for key, value in whole.items()}
        return [*map(inlined, node)] if isinstance(node, list) else node

    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema"} | inlined(root)
    schema["title"] = topic
    schema["description"] += " Later releases may add fields."
    if kind is Status:
        schema["required"] = ["online"]  # all that the will holds
    return json.dumps(schema, indent=2) + "\n"


if __name__ == "__main__":
    for name in PAYLOADS:
        (Path(__file__).parents[1] / "schemas" / f"{name}.json").write_text(schema_text(name))
