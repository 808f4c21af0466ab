"""The read-only page, /metrics and /healthz."""

from edgeisvd.outputs.http.output import HttpOutput

__all__ = ["HttpOutput"]
