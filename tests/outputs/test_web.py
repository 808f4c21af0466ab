"""The live page and the reports in headless Chromium, and the other routes."""

import os
import shutil
import socket
import urllib.error
import urllib.request

import pytest
from helpers import plant
from helpers.rig import edgeisvd, free_port, need, until
from prometheus_client.parser import text_string_to_metric_families
from selenium import webdriver

from edgeisvd import fit

HOSTILE = ['</script><img src=x onerror="document.title=1">', "=1+1", "W" * 90]


@pytest.fixture(scope="module")
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    need(chromium and driver, "needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    for flag in [
        *flags.split(),
        "disable-component-update",
        "disable-sync",
        *["no-sandbox"] * (os.geteuid() == 0),
    ]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


def text(browser):
    return browser.execute_script("return document.body.innerText")


def fits_every_screen(browser):
    for width in (1280, 360):
        size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        if browser.execute_script("return document.documentElement.scrollWidth") > width:
            return False
    return True


def get(port, path, method="GET"):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(
            urllib.request.Request(f"http://127.0.0.1:{port}{path}", method=method)
        ) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as refusal:
        return refusal.code, ""


def test_the_live_page(site, browser):
    port, (x, y) = free_port(), plant.rows((2000,), (200, 4.0))
    model = fit(x[:2000], y[:2000], arl0=100, x_names=HOSTILE[::-1], y_names=plant.Y_NAMES)
    model.save(site.folder / "pump.model")
    site.configure(more=f"[http]\nport = {port}")
    agent = site.start()
    browser.get_log("browser")
    browser.get(f"http://127.0.0.1:{port}/")
    assert "Waiting" in text(browser)
    for topic, payload in plant.messages(x[2000:], y[2000:]):
        site.scada.publish(topic, payload | {"values": [*payload["values"].values()]})
    until(lambda: "at subgroup 40" in text(browser))
    browser.refresh()
    assert all(
        part in text(browser) for part in ("Alarm", HOSTILE[0], "Rows paired\t200", "raised")
    )
    assert browser.execute_script("return document.querySelector('.trace').points.length") == 40
    assert browser.title == "(1) gw1 - edgeisvd" and not browser.execute_script(
        "return document.images.length"
    )
    assert fits_every_screen(browser) and not browser.get_log("browser")
    agent.stop()
    until(lambda: "does not answer" in text(browser))


def test_reports_stand_alone(tmp_path, browser):
    x, y = plant.rows((2000,), (300, 4.0))
    names = ['"' + name.replace('"', '""') + '"' for name in HOSTILE + plant.Y_NAMES]
    lines = [",".join(map(str, [*a, *b])) for a, b in zip(x, y, strict=True)]
    (tmp_path / "h.csv").write_text("\n".join([",".join(names), *lines]))
    edgeisvd(
        *"fit h.csv --x 1-3 --y 4-7 --to 2000 --arl0 300 -o m --report fit.html".split(),
        cwd=tmp_path,
    )
    edgeisvd(*"replay m h.csv --report replay.html".split(), cwd=tmp_path)
    browser.get("about:blank")
    browser.get_log("browser")
    for name, expected in (("fit", "at subgroup 400"), ("replay", "began to move together")):
        browser.get((tmp_path / f"{name}.html").as_uri())
        assert expected in text(browser) and HOSTILE[0] in text(browser)
        assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
        assert fits_every_screen(browser) and not browser.get_log("browser")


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
