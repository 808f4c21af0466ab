"""The page and its commands, the alarms' evidence, /metrics and /healthz."""

from edgeisvd.outputs.http.output import HttpOutput

__all__ = ["HttpOutput"]
