"""Notifications, against a real HTTP server and a real SMTP server."""

import email
import email.policy
import json
import os
import signal
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from typing import get_args

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from helpers import plant
from helpers.fault_plant import model, rows
from helpers.rig import edgeisvd, free_port, make_certificates, until

from edgeisvd.config.tables import NOTIFY_EVENTS
from edgeisvd.engine.messages import EventKind
from edgeisvd.outputs.notify.delivery import Parcel, deliver

pytestmark = pytest.mark.usefixtures("mosquitto")

SECRET = "s3cr3t-Key"
HASTY = "import edgeisvd.outputs.notify.output as o; o.FIRST_PAUSE = o.LONGEST_PAUSE = 0.1"
ADVICE = "Check <b>the seal</b> & tell @everyone <@U1> [x](http://y)"
TEXTS = f'description = "Kühlpumpe 3\\nBcc: a@b.example"\nadvice = "{ADVICE}"'


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        server, body = self.server, self.rfile.read(int(self.headers["Content-Length"]))
        server.asked.append(self.headers)
        server.answers.wait()
        if (status := server.status) == 200:
            server.got.setdefault(self.path, []).append(json.loads(body))
        self.send_response(status, f"said {self.path}")
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def hook():
    with ThreadingHTTPServer(("127.0.0.1", 0), Hook) as server:
        server.got, server.asked, server.status, server.answers = {}, [], 200, threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.answers.set()
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.answers.set()
        server.shutdown()


@pytest.fixture
def mail():
    async def handle_DATA(_server, _session, envelope):
        box.got.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        box.recipients += envelope.rcpt_tos
        return "250 OK"

    def log_in(*arguments):
        return AuthResult(success=arguments[-1].password == SECRET.encode(), handled=False)

    box = SimpleNamespace(got=[], recipients=[], port=free_port(), handle_DATA=handle_DATA)
    server = Controller(box, "127.0.0.1", box.port, authenticator=log_in, auth_require_tls=False)
    box.url = f"mailto://gw:{SECRET}@127.0.0.1:{box.port}?from=gw@plant.example&to=a@plant.example"
    server.start()
    yield box
    server.stop()


def delivered(site):
    return site.scada.wait("status", lambda s: s["online"] and not s["outbox"]["waiting"])


def test_an_alarm_reaches_a_webhook_and_a_mailbox(site, hook, mail):
    (site.folder / "mail-url").write_text(mail.url + "\n")
    site.configure(
        monitor=TEXTS,
        more=f'[notify.hook]\nurl = "{hook.url}/a"\ntoken_env = "TOKEN"\n'
        '[notify.mail]\nurl_file = "mail-url"\npage_url = "https://pumps.example/"\n'
        f'[notify.chat]\nurl = "json://127.0.0.1:{hook.server_port}/chat"',
    )
    agent = site.start(env=os.environ | {"TOKEN": SECRET})
    site.send(*plant.rows((100, 4.0)))
    raised = site.scada.wait("pump/event")
    (posted,) = until(lambda: hook.got.get("/a"))
    assert posted.items() >= raised.items() and (posted["agent"], posted["kind"]) == ("gw1", "link")
    assert f"Bearer {SECRET}" in [headers["Authorization"] for headers in hook.asked]
    assert f"edgeisvd evidence pump {raised['id']}" in posted["body"]

    (letter,) = until(lambda: mail.got)
    assert letter["Subject"] == "pump: link alarm raised (major)"
    assert mail.recipients == ["a@plant.example"] and not letter["Bcc"]
    text = "".join(part.get_content() for part in letter.walk() if not part.is_multipart())
    for said in ("Kühlpumpe", "Since:", f"https://pumps.example/#/pump/{raised['id']}"):
        assert said in text
    if html := letter.get_body(["html"]):
        assert "<b>" not in html.get_content() and "&lt;b&gt;" in html.get_content()
    else:
        assert ADVICE in text
    chat = until(lambda: hook.got.get("/chat"))[0]["message"]
    assert ADVICE in chat.replace("\u200b", "")
    assert not any(markup in chat for markup in ("@everyone", "<@", "]("))
    assert SECRET not in agent.log + str(delivered(site))
    with open(f"/proc/{agent.process.pid}/maps") as libraries:
        assert "yaml" not in libraries.read(), "the agent itself has loaded Apprise"


def test_each_target_gets_what_it_asks_for(site, hook):
    model().save(site.folder / "pump.model")
    filters = {
        "all": "",
        "fault": 'kinds = ["fault"]',
        "major": 'min_severity = "major"\nevents = ["raised"]',
        "twin": 'monitors = ["twin"]',
    }
    more = '[monitor.twin]\nx = "motor"\ny = "loop"\nmodel = "twin.model"\nlearn = 9999\n'
    more += "".join(
        f'[notify.{n}]\nurl = "{hook.url}/{n}"\n{keys}\n' for n, keys in filters.items()
    )
    site.configure(agent=plant.COMMANDS, monitor="latch = true", more=more)
    site.start()
    site.send(*rows((100, 0), (40, 8.0)))
    site.send(*plant.rows((300, 4.0)))
    assert site.command(command="acknowledge", event=site.scada.wait("pump/event")["id"])["ok"]
    until(lambda: len(hook.got.get("/all", [])) >= 3)
    delivered(site)
    told = {path: [(n["kind"], n["event"]) for n in got] for path, got in hook.got.items()}
    fault, link = ("fault", "raised"), ("link", "raised")
    assert told == {
        "/all": [fault, link, ("link", "acknowledged")],
        "/fault": [fault],
        "/major": [link],
    }


def test_every_event_can_be_asked_for():
    assert set(NOTIFY_EVENTS) == set(get_args(EventKind))


def test_a_target_that_hangs_or_fails_loses_nothing_and_delays_no_score(site, hook):
    hook.answers.clear()
    url = hook.url.replace("//", f"//gw:{SECRET}@") + f"/{SECRET}"
    site.configure(more=f'[notify.shift]\nurl = "{url}"')
    agent, (x, y) = site.start(prepare=HASTY), plant.rows((200, 4.0))
    site.send(x[:100], y[:100])
    until(lambda: hook.asked)
    site.send(x[100:], y[100:])
    assert site.scored(40) == plant.expected_scores(x, y)
    hook.status = 302
    hook.answers.set()
    status = site.scada.wait("status", lambda status: status["outputs"])
    assert status["outputs"] == ["[notify.shift] was not reached, since it answered 302 Found"]
    assert SECRET not in agent.log and hook.asked[0]["Authorization"].startswith("Basic ")
    agent.stop(signal.SIGKILL)
    hook.status = 200
    site.start()
    delivered(site)
    assert {notice["id"] for notice in hook.got[f"/{SECRET}"]} == {site.scada.events()[0]["id"]}


def test_a_flood_is_summed_up_and_then_held_back(site, hook):
    hook.answers.clear()
    monitors = "".join(
        f'[monitor.m{i}]\nx = "motor"\ny = "loop"\nmodel = "pump.model"\n' for i in range(29)
    )
    more = f'{monitors}[notify.shift]\nurl = "{hook.url}/"\nmost_per_hour = 2'
    site.configure(agent='commands = ["shelve", "unshelve"]', more=more)
    site.start()
    site.send(*plant.rows((100, 4.0)))
    until(lambda: len(site.scada.all("event")) == 30)
    hook.answers.set()
    (summary,) = until(lambda: hook.got.get("/"))
    assert summary["title"] == "gw1: 30 notifications, 30 still open"
    assert "and 10 more alarms" in summary["body"]
    assert [event["id"] for event in summary["events"]] == [
        e["id"] for e in site.scada.all("event")
    ]
    site.command(command="shelve")
    until(lambda: len(hook.got["/"]) == 2)
    site.command(command="unshelve")
    start = site.scada.wait("status", lambda status: status["outbox"]["waiting"] == 2)["uptime"]
    later = site.scada.wait("status", lambda status: status["uptime"] > start + 0.5)
    assert later["outbox"]["waiting"] == 2 and len(hook.asked) == 2


def test_nobody_is_watching_and_then_somebody_is(site, hook):
    more = f'[notify.a]\nurl = "{hook.url}/a"\nkinds = ["unwatched"]\nunwatched_after = 0.1\n'
    site.configure(monitor="stale_after = 0.5", more=f'{more}[notify.b]\nurl = "{hook.url}/b"')
    site.start()
    blind = until(lambda: hook.got.get("/a"))[0]
    assert blind["title"] == "pump: nobody is watching" and "no usable data" in blind["body"]
    site.send(*plant.rows((10,)))
    assert until(lambda: hook.got["/a"][1:])[0]["event"] == "watched" and "/b" not in hook.got


def test_check_sends_a_trial_and_names_each_failure(site, hook, mail):
    urls = {"hook": hook.url, "closed": f"http://127.0.0.1:{free_port()}/{SECRET}"}
    urls["mail"] = mail.url.replace(SECRET, f"{SECRET}-old")
    config = site.configure(more="".join(f'[notify.{n}]\nurl = "{u}"\n' for n, u in urls.items()))
    told = edgeisvd("check", "-c", config, "--notify", expect=1).stderr
    assert "hook: a trial message was sent" in told and hook.got["/"][0]["event"] == "trial"
    assert "closed: not reached, since the connection was refused" in told
    assert "mail: not reached, since it refused the login" in told and SECRET not in told
    site.configure(more=f'[notify.a]\nurl = "nosuch://{SECRET}"')
    told = edgeisvd("check", "-c", config, expect=2).stderr
    assert "Apprise does not accept" in told and SECRET not in told


def test_a_webhooks_certificate_is_checked(tmp_path, hook):
    make_certificates(tmp_path)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "server.crt", tmp_path / "server.key")
    hook.socket = context.wrap_socket(hook.socket, server_side=True)
    url = hook.url.replace("http", "https")
    outcomes = [
        deliver(Parcel(url, ca_file=str(tmp_path / name), title="a", json="{}"))
        for name in ("other-ca.crt", "ca.crt")
    ]
    assert outcomes == ["its certificate is not trusted", ""] and hook.got == {"/": [{}]}


def test_a_delivery_has_a_deadline(hook, monkeypatch):
    hook.answers.clear()
    monkeypatch.setattr("edgeisvd.outputs.notify.delivery.DEADLINE", 0.5)
    assert deliver(Parcel(hook.url, title="a", json="{}")) == "it did not finish within 0.5 s"
