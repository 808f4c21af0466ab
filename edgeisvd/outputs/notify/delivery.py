"""Delivers one notification, in a process of its own.

So a target that hangs can be ended, and Apprise takes none of the agent's memory. The process gets
a `Parcel` on its standard input, and prints why it failed, or nothing. It words each cause itself,
because a library's or a server's words may quote a secret.
"""

import base64
import io
import json
import logging
import re
import signal
import ssl
import subprocess
import sys
from http.client import responses
from typing import NamedTuple
from urllib.parse import unquote, urlsplit, urlunsplit

SILENCE = 15.0  # seconds that a webhook may keep silent
DEADLINE = 60  # seconds for a whole delivery

# What the text of an error may hold, and what we then say.
CAUSES = (
    (r"refused", "the connection was refused"),
    (r"timed out|timeout", "it did not answer in time"),
    (r"name or service|name resolution|nodename", "its host name is unknown"),
    (r"unreachable|no route", "its network cannot be reached"),
    (r"certificate.verify", "its certificate is not trusted"),
    (r"\bssl|starttls", "TLS failed; check the scheme and the port"),
    (r"\(53[045],|authenticat", "it refused the login"),
    (r"closed|reset by peer", "it closed the connection"),
)
# Chat services read these as mentions and links. A space of no width after them prevents that.
MARKUP = re.compile(r"<(?=[@#!]|[^<>\s]*:)|(?<!\w)@(?=[\w&])|\](?=\()")


class Parcel(NamedTuple):
    """A target and what to send to it. Without a title, its address is only checked."""

    url: str
    token: str = ""
    ca_file: str | None = None
    title: str = ""
    body: str = ""
    json: str = ""


def is_webhook(url: str) -> bool:
    return url.lower().startswith(("http://", "https://"))


def deliver(parcel: Parcel) -> str:
    """Return why it failed, or nothing. It blocks."""
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=json.dumps(parcel),
            capture_output=True,
            text=True,
            timeout=DEADLINE,
            start_new_session=True,  # Ctrl-C is for the agent
        )
    except subprocess.TimeoutExpired:
        return f"it did not finish within {DEADLINE} s"
    except OSError as error:
        return f"no process could be started for it: {error.strerror}"
    if child.returncode:
        return f"its process ended with status {child.returncode}"
    return child.stdout.strip()[:200]


def _cause_in(text: str, otherwise: str) -> str:
    found = (cause for pattern, cause in CAUSES if re.search(pattern, text, re.IGNORECASE))
    return next(found, otherwise)


def _answered(status: int) -> str:
    return f"it answered {status} {responses.get(status, '')}".strip()


def _post(parcel: Parcel) -> str:
    from urllib import request

    parts = urlsplit(parcel.url)
    headers = {"Content-Type": "application/json", "User-Agent": "edgeisvd"}
    login, _, address = parts.netloc.rpartition("@")
    if parcel.token:
        headers["Authorization"] = f"Bearer {parcel.token}"
    elif login:
        headers["Authorization"] = "Basic " + base64.b64encode(unquote(login).encode()).decode()
    # There is no handler for redirects, which would turn the POST into a GET without our message.
    opener = request.OpenerDirector()
    if parts.hostname not in ("localhost", "127.0.0.1", "::1"):
        opener.add_handler(request.ProxyHandler())
    opener.add_handler(request.HTTPHandler())
    if parts.scheme == "https":
        context = ssl.create_default_context(cafile=parcel.ca_file)
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # as for the broker
        opener.add_handler(request.HTTPSHandler(context=context))
    url = urlunsplit((parts.scheme, address, parts.path, parts.query, ""))
    with opener.open(
        request.Request(url, parcel.json.encode(), headers), timeout=SILENCE
    ) as answer:
        return "" if 200 <= answer.status < 300 else _answered(answer.status)


def _through_apprise(parcel: Parcel) -> str:
    import apprise

    logger = logging.getLogger("apprise")
    logger.addHandler(logging.StreamHandler(heard := io.StringIO()))
    logger.setLevel(logging.DEBUG)
    notifier = apprise.Apprise()
    if not notifier.add(parcel.url):
        return "Apprise does not accept its URL"
    if not parcel.title:
        return ""
    title, body = parcel.title, parcel.body
    if not parcel.url.lower().startswith("mailto"):
        title, body = (MARKUP.sub("\\g<0>\u200b", text) for text in (title, body))
    heard.truncate(0)
    if notifier.notify(body, title, body_format=apprise.NotifyFormat.TEXT):
        return ""
    errors = "\n".join(re.findall(r"(?i).*(?:error|exception|failed).*", heard.getvalue()))
    if status := re.search(r"error=(\d{3})\b", errors):
        return _answered(int(status[1]))
    return _cause_in(errors, "Apprise could not deliver it")


def _main() -> None:
    signal.alarm(2 * DEADLINE)  # in case the agent is gone
    parcel = Parcel(*json.load(sys.stdin))
    try:
        print(_post(parcel) if is_webhook(parcel.url) else _through_apprise(parcel))
    except Exception as error:
        print(_cause_in(str(error), f"it failed with {type(error).__name__}"))


if __name__ == "__main__":
    _main()
