"""One self-contained HTML page, for the live view and for reports alike."""

from base64 import b64encode
from functools import cache
from hashlib import sha256
from importlib.resources import files

import msgspec

from edgeisvd.report.view import PageView

SCRIPTS = (
    "elements",
    "states",
    "actions",
    "charts",
    "maps",
    "alarm",
    "site",
    "monitor",
    "overview",
    "page",
)


def _asset(path: str) -> str:
    return files("edgeisvd.report").joinpath(path).read_text("utf-8")


@cache
def _script_and_style() -> tuple[str, str]:
    library = f"/* uPlot\n{_asset('uplot/LICENSE')} */\n{_asset('uplot/uPlot.iife.min.js')}"
    script = "\n".join(['"use strict";', library, *(_asset(f"assets/{n}.js") for n in SCRIPTS)])
    return script, _asset("uplot/uPlot.min.css") + _asset("assets/page.css")


def page(view: PageView) -> str:
    """Users' text travels only as JSON, and the script puts it into the page only as text."""
    script, style = _script_and_style()
    data = msgspec.json.encode(view).decode().replace("<", "\\u003c")
    policy = (
        "default-src 'none'; style-src 'unsafe-inline'; img-src data:; connect-src 'self'; "
        f"script-src 'sha256-{b64encode(sha256(script.encode()).digest()).decode()}'"
    )
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>edgeisvd</title>
<style>{style}</style>
<header><h1></h1><span id="clock"></span></header>
<div id="warnings" role="alert"></div>
<main><noscript>This page needs JavaScript to draw its charts.</noscript></main>
<script type="application/json" id="view">{data}</script>
<script>{script}</script>
</html>
"""
