"""The fault alarm on every output, beside a link alarm that keeps its own topics."""

import signal

import pytest
from helpers import plant
from helpers.fault_plant import model, rows
from helpers.rig import Started, edgeisvd, until

from edgeisvd.ingest.sparkplug import wire

pytestmark = pytest.mark.usefixtures("mosquitto")

THIN_EDGE = 'thin_edge = "te/device/main//"'
FAULT = (100, 0), (40, 8.0)


def start(site, **parts):
    model().save(site.folder / "pump.model")
    site.configure(agent=plant.COMMANDS, **parts)
    return site.start()


def metrics(host):
    """Their present values. A birth replaces them all, and data may only change those."""
    present = {}
    for message in list(host.heard):
        values = {
            m.name: m.string_value or m.boolean_value or m.double_value
            for m in wire.decode(message.payload).metrics
        }
        if "NBIRTH" in message.topic:
            present = values
        elif "NDATA" in message.topic:
            assert values.keys() <= present.keys()
            present |= values
    return present


def fault_is_cleared(client):
    states = [m for m in client.heard if m.topic.endswith(("/fault", "fault_pump"))]
    return not states[-1].payload


def test_it_reaches_every_output_and_is_withdrawn_from_each(site):
    far = site.new_client(broker=(upstream := site.new_broker()))
    host, thin_edge = site.new_client("spBv1.0/#"), site.new_client("te/#")
    more = f'[upstream]\nport = {upstream.port}\n[sparkplug]\ngroup = "site"'
    agent = start(site, broker=THIN_EDGE, more=more)
    site.send(*rows(*FAULT))
    for scada in (site.scada, far):
        raised = scada.wait("pump/fault_event")
        assert (raised["event"], raised["scope"]) == ("raised", "y")
        assert raised["sensors"][0]["name"] == "flow"
        assert scada.wait("pump/fault", lambda fault: fault["active"])["id"] == raised["id"]
        assert not scada.events() and not scada.last("pump/alarm")["active"]
    shown = thin_edge.wait("a/edgeisvd-fault_pump")
    assert (shown["event"], shown["severity"]) == (raised["id"], "minor")
    assert not thin_edge.all("a/edgeisvd_pump")
    now = until(lambda: (now := metrics(host)).get("pump/Fault/Active") and now)
    assert (now["pump/Fault/Event Id"], now["pump/Fault/Scope"]) == (raised["id"], "y")
    assert now["pump/Fault/Score"] > 1 and now["pump/State"] == "normal"

    writes = [wire.Metric(f"pump/{n}Acknowledge", wire.BOOLEAN, True) for n in ("", "Fault/")]
    host.publish("spBv1.0/site/NCMD/gw1", wire.encode(writes, 1))
    until(lambda: metrics(host)["pump/Fault/State"] == "acknowledged")

    site.configure(broker=THIN_EDGE, more=more, monitor="fault_alarm = false")
    agent.process.send_signal(signal.SIGHUP)
    until(lambda: "pump/Fault/State" not in metrics(host))
    until(lambda: all(map(fault_is_cleared, (site.scada, far, thin_edge))))
    assert far.wait("pump/fault_event", lambda event: event["event"] == "reset")


def test_a_state_from_before_a_restart_is_cleared_and_an_old_model_adds_no_topic(site):
    site.configure()
    site.start().stop()
    assert not [message for message in site.scada.heard if "fault" in message.topic]
    assert "a new fit would add the fault alarm" in edgeisvd("check", "-c", site.config).stderr
    start(site).stop()
    assert (
        site.scada.last("pump/fault")
        and "would add" not in edgeisvd("check", "-c", site.config).stderr
    )
    site.configure(monitor="fault_alarm = false")
    site.start()
    assert "fault" not in edgeisvd("status", "-c", site.config).stdout


def test_the_operators_commands_take_either_alarm(site):
    start(site)

    def run(line, **options):
        return edgeisvd(*line.split(), cwd=site.folder, **options)

    with Started("watch", "-c", site.config) as watch:
        until(lambda: "pump: fault alarm waiting" in watch.stdout)
        site.send(*rows(*FAULT))
        raised = site.scada.wait("pump/fault_event")
        until(lambda: f"fault alarm raised [{raised['id']}] flow is" in watch.stdout)
    _, line, detail, *_ = run("status").stdout.splitlines()
    assert line.split()[1] == "normal" and "fault alarm: unacknowledged" in line
    assert raised["id"] in detail
    run("ack --alarm link", expect=2)
    assert "the fault alarm is now acknowledged" in run("ack").stderr
    assert "the fault alarm is now shelved" in run("shelve --alarm fault").stderr
    assert "the fault alarm is shelved until" in run("status").stdout and not site.scada.events()
    assert "the fault alarm is now unacknowledged" in run("unshelve --alarm fault").stderr

    site.send(*plant.rows((300, 4.0)))
    site.scada.wait("pump/alarm", lambda alarm: alarm["active"])
    assert run("ack").stderr.count("is now") == 2
    assert "4,000 rows, which takes about 66.7 minutes" in run("relearn").stderr


def test_an_acl_without_the_fault_topics_does_not_hold_up_the_link_alarm(site):
    acl = site.folder / "acl"
    older = "".join(
        f"topic edgeisvd/gw1/pump/{t}\n" for t in ("alarm", "event", "chart", "advisory")
    )
    acl.write_text(f"topic #\nuser agent\ntopic plant/#\ntopic edgeisvd/gw1/status\n{older}")
    site.broker = site.new_broker(f"allow_anonymous true\nacl_file {acl}")
    start(site, broker='username = "agent"\nprotocol = "5"')
    site.send(*rows(*FAULT))
    site.send(*plant.rows((300, 4.0)))
    assert site.scada.wait("pump/event")["event"] == "raised"
    site.scada.wait("status", lambda status: "pump/fault" in str(status["outputs"]))
    acl.write_text("topic #\nuser agent\ntopic #\n")
    site.broker.process.send_signal(signal.SIGHUP)
    site.scada.wait("status", lambda status: not status["outbox"]["waiting"])
    assert site.scada.all("pump/fault_event") and len(site.scada.all("pump/event")) == 1


def test_the_status_follows_an_alarm_without_waiting_for_its_interval(site):
    model().save(site.folder / "pump.model")
    config = site.configure()
    config.write_text(config.read_text().replace("interval = 0.2", "interval = 9999"))
    site.start()
    site.send(*rows(*FAULT))
    site.scada.wait("status", lambda status: status["monitors"]["pump"]["fault"]["active"])
