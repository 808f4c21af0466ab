"""An agent of many monitors against Mosquitto, at 10 x 20, with durability on. Linux only."""

import os
import signal
import sys
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from statistics import median

from helpers.rig import until

from benchmarks import header, row, spread
from benchmarks.agent import (
    COMMAND,
    PLANT,
    bare_subscriber,
    drain,
    mebibytes,
    messages,
    peak_at_restart,
    prepared,
    running,
    usual_model,
)
from edgeisvd import fit
from edgeisvd.config.tables import Broker
from edgeisvd.mqtt.session import Session

PLACES = [f"plant/{i}" for i in range(25)]


def site_model():
    """As quiet as `setup` would make each of 200 monitors."""
    return fit(*PLANT.sample(5000), period=1, false_alarm_every=200 * 30 * 86400)


def cpu_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def rates():
    header("200 monitors", "messages a second", "of bare paho", "one more monitor, µs a row", "KiB")
    quiet = site_model()
    for label, model, rules in (
        ("the default limits", usual_model(), ""),
        ("a false alarm a month among them", quiet, ""),
        ("the same, with a run condition", quiet, ', run_when = "x1 > -99"'),
        ("the same, on a grid", quiet, ', pair_by = "grid", interval = 1'),
    ):
        with ExitStack() as stack:
            few, many = (stack.enter_context(running(25, n, rules, model)) for n in (25, 200))
            bare = stack.enter_context(bare_subscriber())
            rounds = [
                (
                    drain(*few, 600, PLACES),
                    drain(*many, 600, PLACES),
                    drain(*bare, 15_000, ["bare/0"]),
                )
                for _ in range(5)
            ]
            many[0].scada.wait("status", lambda s: s["monitors"]["m199"]["paired"] >= 2999)
            row(
                label,
                f"{median(rate for _, rate, _ in rounds):,.0f}",
                spread([rate / of_bare for _, rate, of_bare in rounds]),
                spread([50e6 * (1 / rate - 1 / of_few) / 175 for of_few, rate, _ in rounds]),
                f"{(mebibytes(many[1]) - mebibytes(few[1])) / 175 * 1024:.0f}",
            )


def _with_own_models(site, model):
    """Give each monitor a model file of its own, as a real site has."""
    lines = site.config.read_text().splitlines()
    for number, line in enumerate(lines):
        if 'model = "m"' in line:
            replace(model, warnings=(str(number),)).save(site.folder / f"m{number}")
            lines[number] = line.replace('model = "m"', f'model = "m{number}"')
    site.config.write_text("\n".join(lines))


def _peak_at_reload(site, agent):
    Path(f"/proc/{agent.pid}/clear_refs").write_text("5")  # it resets the peak
    agent.send_signal(signal.SIGHUP)
    until(lambda: any("reloaded" in log.read_text() for log in site.folder.glob("agent-*.log")))
    return mebibytes(agent, "VmHWM:")


def peaks():
    header(
        "200 monitors, MiB", "running", "its peak", "at a reload", "after a kill", "at a restart"
    )
    for label in ("one model for all", "a model each"):
        with prepared(25, 200) as site:
            if label == "a model each":
                _with_own_models(site, usual_model())
            agent = site.start(command=COMMAND).process
            for _ in range(6):
                drain(site, agent, 1000, PLACES)
            usual, found = mebibytes(agent), [mebibytes(agent, "VmHWM:")]
            found.append(_peak_at_reload(site, agent))
            for _ in range(8):  # far enough for a routine checkpoint
                drain(site, agent, 1000, PLACES)
            agent.kill()
            agent = site.start(command=COMMAND).process
            found += mebibytes(agent, "VmHWM:"), peak_at_restart(site, agent)
            row(label, f"{usual:.0f}", *(f"{peak:.0f} ({peak / usual:.2f})" for peak in found))


def _send(site, rows, places):
    with Session(Broker(port=site.broker.port)) as session:
        for message in messages(rows, places):
            session.publish(*message)


def growth():
    """Ten monitors to each pair of subsystems. The last 30 rows come one a second."""
    labels = (
        "µs of CPU a monitor and row, in a backlog",
        "at a row a second",
        "MiB",
        "KiB a monitor",
    )
    header("monitors", "agents", *labels, "seconds to start")
    model = site_model()
    with running(model=model) as (site, agent):
        drain(site, agent, 1000, PLACES[:1])
        alone = mebibytes(agent)
    for monitors, shards in ((20, 1), (200, 1), (2000, 2)):
        places = [f"plant/{i}" for i in range(monitors // 10)]
        with prepared(len(places), monitors, model=model) as site:
            names = [f"{n + 1}/{shards}" for n in range(shards)]
            channels = [f"status/{name.replace('/', 'of')}" for name in names]
            channels = channels if shards > 1 else ["status"]
            scada, start = site.new_client("edgeisvd/gw1/status/#"), time.monotonic()
            agents = [site.start("--shard", n, command=COMMAND, wait=False).process for n in names]

            def cpu_after(rows, scada=scada, channels=channels, agents=agents):
                for channel in channels:
                    scada.wait(channel, lambda status: status["online"] and _paired(status) >= rows)
                return sum(map(cpu_seconds, agents))

            cpu_after(0)
            started = time.monotonic() - start
            _send(site, 200, places)  # so that all the memory has been touched
            before = cpu_after(200)
            for agent in agents:
                agent.send_signal(signal.SIGSTOP)
            _send(site, rows := 80_000 // (2 * len(places)), places)
            for agent in agents:
                agent.send_signal(signal.SIGCONT)
            backlog = (after := cpu_after(200 + rows)) - before
            for _ in range(30):
                next_row = time.monotonic() + 1
                _send(site, 1, places)
                time.sleep(max(next_row - time.monotonic(), 0))
            live, memory = sum(map(cpu_seconds, agents)) - after, sum(map(mebibytes, agents))
            costs = (f"{1e6 * cpu / monitors:.0f}" for cpu in (backlog / rows, live / 30))
            each = (memory - shards * alone) / (monitors - shards) * 1024
            row(f"{monitors:,}", shards, *costs, f"{memory:.0f}", f"{each:.0f}", f"{started:.1f}")


def _paired(status):
    return min(found["paired"] for name, found in status["monitors"].items() if name != "end")


if __name__ == "__main__":
    for part in (rates, peaks, growth):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
