"""The routes for machines."""

import socket

from helpers import plant
from helpers.browser import get
from helpers.rig import edgeisvd, free_port, until
from prometheus_client.parser import text_string_to_metric_families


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
    families = text_string_to_metric_families(get(port, "/metrics")[1])
    metrics = {(one.name, *one.labels.values()): one.value for f in families for one in f.samples}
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


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        config = plant.write_config(
            tmp_path, free_port(), more=f"[http]\nport = {taken.getsockname()[1]}"
        )
        assert "cannot listen" in edgeisvd("run", "-c", config, expect=2).stderr
