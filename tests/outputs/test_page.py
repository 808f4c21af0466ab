"""The live page and the reports, in headless Chromium."""

import json
import re
from contextlib import suppress
from urllib.parse import quote

import numpy as np
import pytest
from helpers import fault_plant, framed, plant, recipes, two_loops
from helpers.browser import chromium, fits_every_screen, set_screen, text
from helpers.rig import edgeisvd, free_port, until
from selenium.common import NoSuchElementException, StaleElementReferenceException
from selenium.webdriver import ActionChains
from selenium.webdriver.support.select import Select

from edgeisvd import fit

HOSTILE = ["W" * 90, "=1+1", '</script><img src=x onerror="document.title=1">']
ODD_NAME = "<b>a&b %41?"
CHARTS = "[...document.querySelectorAll('.traces .chart')].map((frame) => frame.chart)"


@pytest.fixture(scope="module")
def shared_browser():
    with chromium() as browser:
        browser.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": "Asia/Tokyo"})
        yield browser


@pytest.fixture
def browser(shared_browser):
    shared_browser.get("about:blank")
    shared_browser.get_log("browser")
    set_screen(shared_browser, 1280)
    return shared_browser


def is_sound(browser):
    injected = browser.execute_script("return document.querySelectorAll('img, main b b').length")
    assert not injected and not browser.get_log("browser")
    return fits_every_screen(browser)


def correlations(browser):
    return [float(found) for found in re.findall(r"start: correlation (\S+)", text(browser))]


def test_an_alarm_can_be_checked_on_the_live_page(site, browser):
    port, (x, y) = free_port(), plant.rows((2400,), (200, 4.0))
    options = {"x_names": HOSTILE, "y_names": plant.Y_NAMES, "method": "classic", "period": 1}
    fit(x[:2000], y[:2000], **options).save(site.folder / "pump.model")
    words = 'description = "<i>Pump 3</i>"\nadvice = "Check the <coupling>."'
    site.configure(monitor=words, more=f"[http]\nport = {port}")
    agent = site.start()
    browser.get(f"http://127.0.0.1:{port}/")
    assert "Waiting" in text(browser)
    for topic, payload in plant.messages(x[2000:], y[2000:]):
        site.scada.publish(topic, payload | {"values": [*payload["values"].values()]})
    until(lambda: browser.execute_script("return view.monitor.points.length") == 120)
    until(lambda: correlations(browser)[1:] > [0.6])
    until(lambda: browser.execute_script(f"return {CHARTS}[0].data[0].at(-1)") == plant.START + 599)
    for part in ("▲ Alarm", HOSTILE[2], "Rows paired\t600", "<i>Pump 3</i>", "the <coupling>."):
        assert part in text(browser)
    assert abs(correlations(browser)[0]) < 0.15 and "whenever" in text(browser)
    assert "raised 2025-12-18 04:40" in text(browser), "local time"
    shown = browser.execute_script(f"return {CHARTS}[0].data[1]")
    assert shown == pytest.approx(x[-len(shown) :, 2], abs=1e-3)

    plot = browser.find_element("css selector", ".traces .u-over")
    ActionChains(browser).move_to_element(plot).click_and_hold().move_by_offset(
        90, 0
    ).release().perform()
    ActionChains(browser).move_to_element(plot).perform()
    assert until(lambda: re.search(r"at:?\s*2025-12-18 04:\d\d:\d\d", text(browser)), 5), (
        "values on hover"
    )
    spans = f"return {CHARTS}.map((chart) => chart.scales.x.max - chart.scales.x.min)"
    until(lambda: max(browser.execute_script(spans)) < len(shown) / 3)
    assert browser.title == "(1) gw1 - edgeisvd" and is_sound(browser)
    agent.stop()
    until(lambda: "does not answer" in text(browser))


def test_200_monitors_open_on_an_overview_with_the_worst_first(site, browser):
    port, table = free_port(), '[monitor."{}"]\nx = "{}"\ny = "loop"\nmodel = "pump.model"\n'
    more = "".join(table.format(f"m{number}", "spare") for number in range(198))
    more += table.format(ODD_NAME, "motor") + 'severity = "critical"\n'
    site.configure(more=f'{more}[subsystem.spare]\ntopics = ["spare"]\n[http]\nport = {port}')
    site.start()
    site.send(*plant.rows((100, 4.0)))
    (raised,) = until(lambda: site.scada.events(ODD_NAME))
    browser.get(f"http://127.0.0.1:{port}/")
    names = "return [...document.querySelectorAll('.line > b')].map((name) => name.innerText)"
    until(lambda: browser.execute_script(names)[:3] == [ODD_NAME, "pump", "m0"])
    assert len(browser.execute_script(names)) == 200 and "Alarm: 2" in text(browser)
    assert browser.execute_script("return document.body.scrollHeight") < 200 * 36 + 400
    assert is_sound(browser)
    browser.find_element("css selector", "input").send_keys("m19")
    assert browser.execute_script(names) == ["m19", *(f"m19{n}" for n in range(8))]
    browser.find_element("css selector", ".line").click()
    until(lambda: "Messages from spare" in text(browser))
    browser.get("about:blank")
    browser.get(f"http://127.0.0.1:{port}/#/{quote(ODD_NAME, safe='')}/{raised['id']}")
    until(lambda: f"Link alarm {raised['id']}" in text(browser))
    address = browser.find_element("link text", "HTML").get_attribute("href")
    assert is_sound(browser)
    browser.get(address)
    assert ODD_NAME in text(browser) and correlations(browser) and is_sound(browser)


def test_a_report_stands_alone_and_shows_every_alarm_and_stop(tmp_path, browser):
    recipes.model().save(tmp_path / "m")
    pump = recipes.schedule()
    parts = [pump.sample(*phase) for phase in ((720,), (240, 3.0), (3600,), (240, 3.0), (300,))]
    recipes.write_csv(tmp_path / "h.csv", *parts)
    done = edgeisvd(*"replay m h.csv --report replay.html".split(), cwd=tmp_path)
    browser.get((tmp_path / "replay.html").as_uri())
    assert done.stdout.count(",raised,") == 2 and text(browser).count("After the start") == 2
    pauses = browser.execute_script("return view.monitor.pauses.map((pause) => pause[2])")
    assert pauses.count("stopped") == 42 and pauses.count("gap") == 1
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert is_sound(browser) and "Permission is hereby granted" in browser.page_source


def test_a_fits_report_keeps_names_as_text(tmp_path, browser):
    x, y = plant.rows((500,))
    names = ['"' + name.replace('"', '""') + '"' for name in HOSTILE + plant.Y_NAMES]
    lines = [",".join(map(str, [*a, *b])) for a, b in zip(x, y, strict=True)]
    (tmp_path / "h.csv").write_text("\n".join([",".join(names), *lines]))
    line = "fit h.csv --x 1-3 --y 4-7 --to 400 --method classic --arl0 30 -o m --report fit.html"
    edgeisvd(*line.split(), cwd=tmp_path)
    browser.get((tmp_path / "fit.html").as_uri())
    assert browser.execute_script("return view.monitor.points.at(-1)[0]") == 80
    assert HOSTILE[2] in text(browser) and is_sound(browser)


def test_a_report_draws_the_pattern_as_a_map(tmp_path, browser):
    framed.model().save(tmp_path / "m")
    sent = [*framed.messages(*framed.rows(400, link=0.9))]
    lines = [json.dumps(x | y) for (_, x), (_, y) in zip(sent[::2], sent[1::2], strict=True)]
    (tmp_path / "t.jsonl").write_text("\n".join(lines))
    edgeisvd("replay", tmp_path / "m", tmp_path / "t.jsonl", "--report", tmp_path / "r.html")
    browser.get((tmp_path / "r.html").as_uri())
    script = "return [...document.querySelectorAll('.map circle')].map((c) => c.matches('.up'))"
    rising = until(lambda: browser.execute_script(script))
    assert rising[:12] == [False, False, True, True] * 3
    assert "The pattern on heat" in text(browser) and is_sound(browser)


def headlines(browser):
    return [found.text for found in browser.find_elements("css selector", ".headline")]


def test_a_fault_and_then_a_link_make_one_story(site, browser):
    port, (x, y) = free_port(), plant.rows((400,), (300, 4.0))
    y[300:, 0] += 8
    y[200, 0] = 65535
    fault_plant.model().save(site.folder / "pump.model")
    other = f'[monitor.calm]\nx = "spare"\ny = "loop"\nmodel = "{plant.MODEL}"\n'
    more = f'{other}[subsystem.spare]\ntopics = ["spare"]\n[http]\nport = {port}'
    texts = 'labels = { flow = "<i>cooling</i> water" }\nunits = { flow = "m³/h" }'
    site.configure(agent=plant.COMMANDS, loop=texts, more=more)
    site.start()
    site.send(x[:400], y[:400])
    site.scored(80)
    browser.get(f"http://127.0.0.1:{port}/")
    until(lambda: "Alarm: 1" in text(browser) and "Local cause: flow is" in text(browser))
    assert browser.title == "(1) gw1 - edgeisvd"
    browser.find_element("css selector", ".line").click()
    until(
        lambda: browser.execute_script(f"return {CHARTS}[0]?.data[0].at(-1)") == plant.START + 399
    )
    assert headlines(browser) == ["Local cause: only sensors of loop are unusual"]
    for part in ("flow is ", "motor's side is normal", "Off the chart: 65535", "m³/h too high"):
        assert part in text(browser)
    assert "<i>cooling</i> water (flow, loop)" in text(browser)
    assert re.search(r"fault score\s+\d\.\d\d", text(browser)) and "subgroup" not in text(browser)
    assert not browser.find_elements("css selector", "button"), "it has no secret"
    _, flow, highest, lowest, expected, means = browser.execute_script(f"return {CHARTS}[0].data")
    assert flow == pytest.approx(y[400 - len(flow) : 400, 0], abs=0.01)
    assert lowest[-110] < means[-110] < highest[-110] and expected[-1] < highest[-1] < means[-1]
    assert 10 < browser.execute_script(f"return {CHARTS}[0].scales.y.max") < 20
    assert is_sound(browser)

    site.send(x[400:], y[400:])
    until(lambda: correlations(browser))
    (headline,) = headlines(browser)
    assert headline.startswith("Shared cause") and "first unusual sensors were in loop" in headline
    assert "Actual against expected" in text(browser) and is_sound(browser)

    site.command(command="acknowledge", event=site.scada.events()[0]["id"])
    site.command(command="shelve", alarm="fault", seconds=3600)
    until(lambda: re.search(r"Shelved until \d{4}-", text(browser)))
    browser.find_element("link text", "All monitors").click()
    until(lambda: "△ Alarm, acknowledged" in text(browser))
    clipped = "const s = document.querySelector('.state'); return s.scrollWidth > s.clientWidth"
    for width in (360, 1280):
        set_screen(browser, width)
        assert not browser.execute_script(clipped)


def test_a_report_has_one_headline_for_each_incident(tmp_path, browser):
    fault_plant.model().save(tmp_path / "m")
    x, y = plant.rows((1000,), (300, 4.0))
    y[200:300, 0] += 8
    x[950:, 1] -= 8
    rows = np.column_stack([plant.START + np.arange(len(x)), x, y])
    header = ",".join(["time", *plant.X_NAMES, *plant.Y_NAMES])
    np.savetxt(tmp_path / "h.csv", rows, "%.4f", ",", header=header, comments="")
    edgeisvd(*"replay m h.csv --report r.html".split(), cwd=tmp_path)
    browser.get((tmp_path / "r.html").as_uri())
    assert headlines(browser) == [
        "Local cause: only sensors of y are unusual",
        "Shared cause: the link between x and y has changed, "
        "and the first unusual sensors were in x",
    ]
    assert text(browser).count("Actual against expected") == 2 and len(correlations(browser)) == 2
    assert "fault score" in text(browser) and is_sound(browser)

    many = [[f"s{number}", "shifted", "2 too low", ""] for number in range(40)]
    browser.execute_script("view.monitor.advisories = arguments[0]; draw()", many)
    assert "and 28 more" in text(browser) and "s39" not in text(browser)
    browser.find_element("css selector", "summary").click()
    assert "s39 2 too low" in text(browser)


SECRET = "correct-horse-battery"


def with_secret(site, port):
    (site.folder / "page.secret").write_text(SECRET)
    return f'[http]\nport = {port}\nsecret_file = "page.secret"'


def press(browser, label, within="main"):
    """The page may build the button anew between the search and the click."""

    def has_pressed():
        with suppress(NoSuchElementException, StaleElementReferenceException):
            browser.find_element("xpath", f"//{within}//button[.='{label}']").click()
            return True

    until(has_pressed)


def confirm(browser, label, **entries):
    for name, entry in entries.items():
        browser.find_element("name", name).clear()
        browser.find_element("name", name).send_keys(entry)
    press(browser, label, "dialog")


def test_a_sites_alarms_are_one_incident_that_one_click_acknowledges(site, browser):
    port, (x, y) = free_port(), plant.rows((200,), (150, 4.0))
    site.configure(
        agent=plant.COMMANDS,
        **two_loops.config(site.folder, "false", with_secret(site, port)),
    )
    site.start()
    for message in two_loops.messages(x, y, y):
        site.scada.publish(*message)
    site.scored(70, "standby")
    browser.get(f"http://127.0.0.1:{port}/")
    until(lambda: headlines(browser) == ["Shared cause: it joins motor, loop and spare"])
    boxes = [box.text.split()[0] for box in browser.find_elements("css selector", ".subsystem")]
    assert boxes == ["motor", "loop", "spare"] and is_sound(browser)
    assert len(browser.find_elements("css selector", ".site a.alarm")) == 2
    press(browser, "Acknowledge all 2")
    confirm(browser, "Acknowledge all 2", secret=SECRET)
    until(lambda: "Alarm, acknowledged: 2" in text(browser))
    browser.find_element("link text", "standby").click()
    until(lambda: "Other monitors see this too" in text(browser))


def test_an_operator_answers_an_alarm_on_a_phone(site, browser):
    port = free_port()
    fault_plant.model().save(site.folder / "pump.model")
    site.configure(agent=plant.COMMANDS, more=with_secret(site, port))
    site.start()
    site.send(*fault_plant.rows((200, 0), (60, 8.0)))
    site.scored(52)
    set_screen(browser, 360)
    browser.get(f"http://127.0.0.1:{port}/")

    press(browser, "Acknowledge")
    confirm(browser, "Acknowledge", secret="not the secret", user="<b>Ann</b>")
    until(lambda: "The secret is wrong" in text(browser))
    assert site.scada.last("pump/fault")["state"] == "unacknowledged"
    assert "401" in str(browser.get_log("browser"))
    confirm(browser, "Acknowledge", secret=f" {SECRET} ")
    until(lambda: "Acknowledged by <b>Ann</b>" in text(browser))

    fault_row = "tr[td='Fault alarm']"
    press(browser, "Shelve…", fault_row)
    assert not browser.find_element("name", "secret").is_displayed(), "it is asked for once"
    Select(browser.find_element("name", "seconds")).select_by_visible_text("8 hours")
    confirm(browser, "Shelve", comment="fitter called")
    until(lambda: "Shelved for 8 hours by <b>Ann</b> (fitter called)" in text(browser))
    assert site.scada.last("pump/alarm")["state"] == "normal"
    press(browser, "Unshelve", fault_row)
    until(lambda: "Unshelved by" in text(browser))

    press(browser, "Relearn…")
    confirm(browser, "Relearn")
    until(lambda: "rows collected" in text(browser))
    press(browser, "Cancel the relearning")
    until(lambda: "rows collected" not in text(browser))
    assert SECRET not in browser.current_url and not browser.get_cookies() and is_sound(browser)

    (site.folder / "frame.html").write_text(f'<iframe src="http://127.0.0.1:{port}/"></iframe>')
    browser.get((site.folder / "frame.html").as_uri())
    browser.switch_to.frame(0)
    until(lambda: "Input health" in text(browser))
    assert not browser.find_elements("css selector", "button")


def test_an_alarm_is_marked_on_a_phone_and_the_mark_is_taken_back(site, browser):
    port, (x, y) = free_port(), fault_plant.rows((200, 0), (60, 8.0), (200, 0), (60, 8.0))
    fault_plant.model().save(site.folder / "pump.model")
    site.configure(agent='commands = ["mark"]', more=with_secret(site, port))
    site.start()
    site.send(x[:260], y[:260])
    site.scored(52)
    set_screen(browser, 360)
    browser.get(f"http://127.0.0.1:{port}/")
    press(browser, "Mark as real…")
    confirm(browser, "Mark as real", secret=SECRET, user="Ann", comment="<img> in the strainer")
    until(lambda: re.search("Marked as real by Ann at .*: <img> in the strainer", text(browser)))
    assert "Shelve" not in text(browser) and "Relearn" not in text(browser), "they are not allowed"

    site.send(x[260:], y[260:])
    until(lambda: re.search("is normal; like .*: <img> in the strainer", text(browser)))
    until(lambda: "Mark as normal…" in text(browser))
    press(browser, "Mark as normal…")
    confirm(browser, "Mark as normal")
    until(lambda: "Marked as normal by Ann at" in text(browser))
    assert site.scada.wait("pump/fault", lambda state: not state["active"]) and is_sound(browser)

    press(browser, "Undo", "tr[contains(., 'as real')]")
    until(lambda: "Marked as real by Ann at" not in text(browser))
    assert "Marked as normal by Ann at" in text(browser)
