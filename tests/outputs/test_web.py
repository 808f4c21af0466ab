"""The routes for machines."""

import socket

import pytest
from helpers import fault_plant, plant
from helpers.browser import get
from helpers.rig import edgeisvd, free_port, until
from prometheus_client.parser import text_string_to_metric_families

from edgeisvd.outputs.http.server import Response, Server


def metrics_at(port):
    families = text_string_to_metric_families(get(port, "/metrics")[1])
    samples = [sample for family in families for sample in family.samples]
    return {(sample.name, *sample.labels.values()): sample.value for sample in samples}


def test_metrics_and_health_with_slow_clients_about(site):
    port = free_port()
    site.configure(more=f"[http]\nport = {port}")
    site.start()
    idlers = [socket.create_connection(("127.0.0.1", port)) for _ in range(100)]
    idlers[-1].send(b"GET / HT")
    x, y = plant.rows((50,))
    site.scada.publish("plant/motor", b"{")
    site.send(x, y)
    score = site.scored(10)[10]
    metrics = metrics_at(port)
    assert not any(name.startswith("edgeisvd_fault") for name, *_ in metrics), "an older model"
    assert metrics["edgeisvd_score", "pump"] == score
    assert metrics["edgeisvd_messages_dropped_total", "malformed", "motor"] == 1
    assert [get(port, "/healthz")[0], get(port, "/../x")[0], get(port, "/", "POST")[0]] == [
        200,
        404,
        501,
    ]
    site.broker.stop()
    until(lambda: get(port, "/healthz")[0] == 503)
    for idler in idlers:
        idler.close()


@pytest.fixture(scope="module")
def server():
    answering = Server(
        ("127.0.0.1", 0),
        lambda _: Response(200, "text/plain", b""),
        ["http://Pumps.example:80/"],
        None,
    )
    yield answering
    answering.close()


def code_for(server, *headers, path="/"):
    with socket.create_connection(server.server_address) as client:
        client.sendall("\r\n".join([f"GET {path} HTTP/1.1", *headers, "", ""]).encode())
        return int(client.recv(100).split()[1])


def test_the_page_answers_only_under_names_that_no_web_site_can_have(server, monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "Gateway")
    monkeypatch.setattr(socket, "getfqdn", lambda: "gateway.plant.example")
    ours = "127.0.0.1:80 10.1.2.3 [::1]:8080 localhost agent:8080 GATEWAY.local pumps.example.:443"
    for name in [*ours.split(), "gateway.plant.example"]:
        assert code_for(server, f"Host: {name}") == 200, name
    others = "other.example gateway.other.example 127.0.0.1.other.example localhost.example a:b"
    for name in others.split():
        assert code_for(server, f"Host: {name}") == 421, name
    assert code_for(server) == 200
    assert code_for(server, "Host: localhost", "Host: other.example") == 421


def test_a_request_has_a_small_limit(server):
    assert code_for(server, "Cookie: " + "a" * 8000) == 200
    assert code_for(server, *["Cookie: " + "a" * 1000] * 17) == 431
    assert code_for(server, path="/" + "a" * 17000) == 414


def test_a_port_in_use_stops_no_monitoring(site):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        site.configure(more=f"[http]\nport = {port}")
        hasty = "import edgeisvd.outputs.guarded as g; g.RETRY_PAUSE = 0"
        agent = site.start(prepare=hasty)
        site.send(*plant.rows((10,)))
        site.scored(2)
        assert "cannot listen" in site.scada.last("status")["outputs"][0] in agent.log
    site.scada.wait("status", lambda status: not status["outputs"])
    assert get(port, "/healthz")[0] == 200


def test_a_fault_in_an_optional_output_stops_no_monitoring(site):
    site.configure(broker='thin_edge = "te/device/main//"')
    faulty = "import edgeisvd.outputs.thin_edge as t;t.ThinEdgeOutput.send = lambda *_: 1 / 0"
    site.start(prepare=faulty)
    site.send(*plant.rows((100, 4.0)))
    assert site.scada.wait("pump/event")["event"] == "raised"
    site.scada.wait("status", lambda status: "ZeroDivisionError" in str(status["outputs"]))


def test_the_fault_alarm_has_metrics_and_evidence_of_its_own(site):
    port, (x, y) = free_port(), fault_plant.rows((200, 0), (50, 8.0))
    fault_plant.model().save(site.folder / "pump.model")
    site.configure(more=f"[http]\nport = {port}")
    site.start()
    site.send(x, y)
    site.scored(50)
    metrics, points = metrics_at(port), fault_plant.model().monitor().update_many(x, y)
    assert metrics["edgeisvd_fault_score", "pump"] == points.fault_score[-1]
    assert metrics["edgeisvd_score", "pump"] == points.score[-1]
    assert metrics["edgeisvd_fault_alarm_active", "pump"] == 1
    assert metrics["edgeisvd_fault_state", "pump", "unacknowledged"] == 1
    assert metrics["edgeisvd_alarm_active", "pump"] == 0
    assert metrics["edgeisvd_state", "pump", "normal"] == 1

    event_id, here = site.scada.wait("pump/fault_event")["id"], {"cwd": site.folder}
    assert "flow highest normal" in get(port, f"/evidence/pump/{event_id}.csv")[1]
    listed = edgeisvd("evidence", **here).stdout
    assert event_id in listed and "UTC  Fault: flow is " in listed
    edgeisvd("evidence", "pump", event_id, "-o", "a.csv", **here)
    assert "Last fault alarm: flow is " in edgeisvd("replay", "pump.model", "a.csv", **here).stderr
