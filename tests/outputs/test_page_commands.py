"""Commands over HTTP: the secret, other sites, the limits and the record."""

import json
import signal
import sqlite3
from contextlib import closing
from http.client import HTTPConnection

import pytest
from helpers import plant
from helpers.browser import get
from helpers.rig import edgeisvd, free_port, until

from edgeisvd import InputError
from edgeisvd.config.page_secret import read_secret

SECRET = "correct horse battery"


class Page:
    def __init__(self, site, keys='secret_file = "page.secret"', prepare=""):
        self.port, self.file = free_port(), site.folder / "page.secret"
        self.file.write_text(f"{SECRET}\n")
        http = f'[http]\nport = {self.port}\nnames = ["pumps.example"]\n{keys}'
        site.configure(agent='commands = ["acknowledge", "shelve", "reset"]', more=http)
        self.agent = site.start(prepare=prepare)

    def post(self, command, secret=SECRET, monitor="pump", headers=()):
        usual = {"Authorization": f"Bearer {secret}", "Content-Type": "application/json"}
        with closing(HTTPConnection("127.0.0.1", self.port)) as client:
            client.request(
                "POST", f"/command/{monitor}", json.dumps(command), usual | dict(headers)
            )
            self.last = client.getresponse()
            self.body = self.last.read()
        return self.last.status

    @property
    def offered(self):
        return json.loads(get(self.port, "/commands.json")[1])["commands"]


def test_a_command_is_stored_published_and_recorded_like_any_other(site):
    page = Page(site)
    assert page.offered == ["acknowledge", "shelve", "reset"]
    site.send(*plant.rows((100, 4.0)))
    raised = site.scada.wait("pump/event")
    assert '"unacknowledged"' in get(page.port, "/view.json")[1]
    assert page.post({"command": "disable"}) == 409 and b"config allows" in page.body
    assert page.post({"command": "acknowledge", "event": raised["id"], "user": "<b>Ann"}) == 200
    reply = json.loads(page.body)
    view = json.loads(get(page.port, "/view.json")[1])
    assert view["lines"][0]["alarm"]["state"] == reply["state"] == "acknowledged"
    site.scada.wait("pump/reply", reply.__eq__)
    page.agent.stop(signal.SIGKILL)
    agent = site.start()
    assert site.scada.last("pump/alarm")["state"] == "acknowledged"
    assert "by <b>Ann" in until(lambda: site.scada.events()[1:])[0]["message"]
    agent.stop()
    with closing(sqlite3.connect(site.folder / "state/outbox.sqlite")) as database:
        record = [json.loads(text) for (text,) in database.execute("SELECT reply FROM commands")]
    assert [entry["ok"] for entry in record] == [False, True] and record[1] == reply
    for path in (*site.folder.glob("state/*.*"), *site.folder.glob("*.log")):
        assert SECRET.encode() not in path.read_bytes()


def test_nothing_is_carried_out_without_the_secret_or_from_another_site(site):
    page, reset = Page(site), {"command": "reset"}
    for secret in ("", SECRET[:-1], "é" * 20):
        assert page.post(reset, secret) == 401
    for code, headers in [
        (401, {"Authorization": "", "Cookie": f"secret={SECRET}"}),
        (403, {"Origin": "https://other.example"}),
        (403, {"Origin": "null"}),
        (403, {"Origin": "http://127.0.0.1:1"}),
        (403, {"Sec-Fetch-Site": "same-site"}),
        (415, {"Content-Type": "text/plain"}),
        (421, {"Host": "other.example", "Origin": "http://other.example"}),
        (411, {"Content-Length": "-1"}),
        (413, {"Content-Length": "4097"}),
    ]:
        assert page.post(reset, headers=headers) == code, headers
    assert page.post(reset, monitor="fan") == page.post(reset, monitor="pump%2Fcmd") == 404
    assert get(page.port, "/command/pump", "OPTIONS")[0] == 501
    for origin in (f"http://127.0.0.1:{page.port}", "https://pumps.example"):
        assert page.post(reset | {"id": origin}, headers={"Origin": origin}) == 200
    until(lambda: len(site.scada.all("reply")) >= 2)
    assert all(reply["id"] for reply in site.scada.all("reply"))


def test_commands_and_wrong_secrets_are_limited(site):
    slow = "import edgeisvd.outputs.http.commands as c; c.COMMAND_PAUSE = c.GUESS_PAUSE = 600"
    page = Page(site, prepare=slow)
    codes = [page.post({"command": "reset", "id": str(number)}) for number in range(32)]
    assert codes == [200] * 30 + [429] * 2 and int(page.last.headers["Retry-After"]) > 500
    assert [page.post({}, "wrong") for _ in range(11)] == [401] * 10 + [429]
    assert page.post({}) == 429 and b"wrong secrets" in page.body
    assert get(page.port, "/")[0] == 200


def test_without_a_secret_the_page_is_read_only(site):
    page = Page(site, keys="")
    assert not page.offered
    assert page.post({"command": "reset"}) == page.post({"command": "reset"}, "") == 403


def test_a_reload_reads_the_secret_and_a_bad_one_stops_only_the_commands(site):
    page = Page(site)
    page.file.write_text("")
    assert "read-only" in edgeisvd("check", "-c", site.config).stderr
    page.agent.process.send_signal(signal.SIGHUP)
    site.scada.wait("status", lambda status: "secret_file" in str(status["outputs"]))
    assert page.post({"command": "reset"}, "") == 403 and not page.offered
    page.file.write_text("another long secret")
    page.agent.process.send_signal(signal.SIGHUP)
    site.scada.wait("status", lambda status: not status["outputs"])
    assert page.post({"command": "reset"}) == 401
    assert page.post({"command": "reset"}, "another long secret") == 200


def test_a_secret_is_read_as_any_editor_saves_it(tmp_path):
    path = tmp_path / "page.secret"
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        path.write_bytes(f" {SECRET}\r\n\r\n".encode(encoding))
        assert read_secret(path) == SECRET
    for text in ("short", f"{SECRET}\n{SECRET}", f"{SECRET} é"):
        path.write_text(text, "utf-8")
        with pytest.raises(InputError, match="one line") as refused:
            read_secret(path)
        assert text not in str(refused.value)
