"""The agent's process against Mosquitto, at 10 x 20, with durability on. Linux only."""

import json
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from itertools import count
from pathlib import Path
from statistics import median

import numpy as np
from helpers.rig import until
from helpers.site_rig import Site

from benchmarks import header, row
from edgeisvd import FitWarning, fit
from edgeisvd.config.tables import Broker
from edgeisvd.features import Spectrum, attach
from edgeisvd.mqtt.session import Session
from edgeisvd.sim import Process

BARE = """
import sys, msgspec, paho.mqtt.client as mqtt
decode = msgspec.json.Decoder().decode
def on_message(client, data, message):
    decode(message.payload)
    if message.topic == "end/x":
        client.publish("edgeisvd/gw1/end/chart", '{"subgroup": 1, "time": 0, "score": 0}')
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, "bare", clean_session=False)
client.on_message, client.on_subscribe = on_message, lambda *_: print(flush=True)
client.connect("127.0.0.1", int(sys.argv[1]))
client.subscribe([("bare/#", 1), ("end/x", 1)])
client.loop_forever()
"""
# The libraries as Python imports them, and with only the part of SciPy that the agent loads.
IMPORTS = (
    "import scipy.linalg.cython_lapack",
    "from edgeisvd.cli.quick_start import load_core; load_core()",
)
COMMAND = [sys.executable, "-P", "-m", "edgeisvd"]
CLOCK = count(1_700_000_000)
PLANT = Process()
warnings.simplefilter("ignore", FitWarning)
NAMES = [f"x{i + 1}" for i in range(10)], [f"y{i + 1}" for i in range(20)]  # the default ones


@cache
def usual_model():
    return fit(*PLANT.sample(5000), period=1)


def mebibytes(process, kind="VmRSS:"):
    return int(Path(f"/proc/{process.pid}/status").read_text().split(kind)[1].split()[0]) / 1024


def written(process):
    io = dict(line.split(": ") for line in Path(f"/proc/{process.pid}/io").read_text().splitlines())
    return int(io["write_bytes"])


@contextmanager
def prepared(pairs=1, monitors=1, rules="", model=None, agent_keys=""):
    """A site with so many monitors over so many pairs of subsystems, and one to mark the end.

    The model may be a file's path.
    """
    Path("build").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir="build") as folder, ExitStack() as stack:
        site = Site(Path(folder).absolute(), stack)
        site.scada = site.new_client(
            "edgeisvd/gw1/status", "edgeisvd/gw1/end/chart", "edgeisvd/gw1/m0/event"
        )
        if isinstance(model, Path):
            shutil.copy(model, site.folder / "m")
        else:
            (model or usual_model()).save(site.folder / "m")
        lines = [
            f'agent = {{ id = "gw1", commands = ["reset"]{agent_keys} }}',
            f"broker.port = {site.broker.port}",
        ]
        places = {f"plant{i}": f"plant/{i}" for i in range(pairs)} | {"end": "end"}
        lines += [f'subsystem.{n}{s}.topics = ["{t}/{s}"]' for n, t in places.items() for s in "xy"]
        watched = {
            f"m{i}": (f"plant{i % pairs}", f"plant{(i + i // pairs) % pairs}")
            for i in range(monitors)
        }
        for name, (x, y) in (watched | {"end": ("end", "end")}).items():
            keys = f'x = "{x}x", y = "{y}y", model = "m"' + rules * (name != "end")
            lines.append(f"monitor.{name} = {{ {keys} }}")
        site.config = site.folder / "edgeisvd.toml"
        site.config.write_text("\n".join(lines))
        yield site


@contextmanager
def running(*arguments, env=None, **options):
    """Yield such a site and its agent. `env` may select another version of the package."""
    with prepared(*arguments, **options) as site:
        site.scada.checks_schemas = env is None
        yield site, site.start(command=COMMAND, env=env).process


@contextmanager
def bare_subscriber():
    with prepared() as site:
        line = [sys.executable, "-c", BARE, str(site.broker.port)]
        with subprocess.Popen(line, stdout=subprocess.PIPE) as bare:
            bare.stdout.readline()
            try:
                yield site, bare
            finally:
                bare.kill()


def messages(rows, places, link=0.0):
    sides = [PLANT.sample(rows, link) for _ in places]
    for i in range(rows):
        time = next(CLOCK)
        for place, both in zip(places, sides, strict=True):
            for side, names, values in zip("xy", NAMES, both, strict=True):
                readings = dict(zip(names, values[i].round(4).tolist(), strict=True))
                yield f"{place}/{side}", json.dumps({"ts": time, "values": readings}).encode()


def drain(site, process, rows, places):
    """Queue messages while the process is paused, so the sender is not timed. Return their rate."""
    process.send_signal(signal.SIGSTOP)
    with Session(Broker(port=site.broker.port)) as session:
        for message in [
            *messages(rows, places),
            *messages(5 if "plant" in places[0] else 1, ["end"]),
        ]:
            session.publish(*message)
    before, start = len(site.scada.all("end/chart")), time.monotonic()
    process.send_signal(signal.SIGCONT)
    until(lambda: len(site.scada.all("end/chart")) > before, 300)
    end = [message for message in site.scada.heard if message.topic.endswith("end/chart")][-1]
    return 2 * rows * len(places) / (end.timestamp - start)


def _mebibytes_after(imports):
    code = f"{imports}; import paho.mqtt.client, msgpack; print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as idle:
        idle.stdout.readline()
        found = mebibytes(idle)
        idle.communicate(b"\n")
    return found


def rate_and_memory():
    ours, theirs, memory = [], [], []
    with running() as (site, agent):
        for turn in range(20):
            ours.append(drain(site, agent, 25_000, ["plant/0"]))
            memory.append(mebibytes(agent))
            if turn % 2:
                continue
            with bare_subscriber() as bare:
                theirs.append(drain(*bare, 25_000, ["bare/0"]))
        site.scada.wait("status", lambda status: status["monitors"]["m0"]["paired"] == 500_000)
    ratios = [a / b for a, b in zip(ours[::2], theirs, strict=True)]
    row("messages a second", f"{median(ours):,.0f}; a bare subscriber {median(theirs):,.0f}")
    row("their ratio", f"median {median(ratios):.2f}, from {min(ratios):.2f} to {max(ratios):.2f}")
    after = ", ".join(f"{memory[i]:.1f}" for i in (0, 9, 19))
    row("MiB after 50,000, 500,000 and 1,000,000 messages", after)
    usual, least = map(_mebibytes_after, IMPORTS)
    row(
        "MiB of the imports alone",
        f"{usual:.1f}, or {least:.1f} with only the needed part of SciPy",
    )


def event_delay(site):
    """Bring on an alarm and reset it. Return the ms from the deciding sample to its event."""
    events, rows = len(site.scada.events("m0")), 150
    while len(site.scada.events("m0")) == events:  # the link may take some subgroups more
        *earlier, last = messages(rows, ["plant/0"], link=30.0)
        for message in earlier:
            site.scada.publish(*message)
        time.sleep(0.02 + rows * 4e-4)
        sent, rows = time.monotonic(), 5
        site.scada.publish(*last)
        with suppress(AssertionError):
            until(lambda: len(site.scada.events("m0")) > events, 0.15)
    heard = [message for message in site.scada.heard if message.topic.endswith("m0/event")][-1]
    site.scada.publish("edgeisvd/gw1/m0/cmd", {"command": "reset", "id": str(events)})
    site.scada.wait("m0/event", lambda event: event["event"] == "reset")
    # A link that was found a subgroup early says nothing of the delay.
    return 1000 * (heard.timestamp - sent) if heard.timestamp > sent else event_delay(site)


def latency():
    model = fit(*PLANT.sample(5000), period=1, follow=False)  # or the link would become normal
    with running(rules=", on_delay = 30", model=model) as (site, _):
        delays = [event_delay(site) for _ in range(300)]
    row(
        f"ms from last sample to event, of {len(delays)}",
        f"median {median(delays):.1f}, p99 {np.quantile(delays, 0.99):.1f}",
    )


def peak_at_restart(site, agent, env=None):
    agent.terminate()
    agent.wait()
    return mebibytes(site.start(command=COMMAND, env=env).process, "VmHWM:")


def megabytes_a_day(site, agent, rows, seconds):
    """Send `rows()` each second. Return what the agent writes, and the size of the payloads."""
    before, payload = written(agent), 0
    for _ in range(seconds):
        for topic, content in rows():
            site.scada.publish(topic, content)
            payload += len(content)
        time.sleep(1)
    return [size / seconds * 86400 / 1e6 for size in (written(agent) - before, payload)]


def wear():
    """The agents hardly use the processor, and so run side by side."""

    def measured(seconds):
        keys = f", sync_interval = {seconds}"
        with running(rules=", on_delay = 1000", model=model, agent_keys=keys) as both:
            return megabytes_a_day(*both, lambda: next(rows[seconds]), 120)

    model, intervals = usual_model(), (5, 15, 30, 60)
    rows = {n: iter([[*messages(1, ["plant/0"])] for _ in range(120)]) for n in intervals}
    with ThreadPoolExecutor(len(intervals)) as pool:
        for seconds, (total, payload) in zip(intervals, pool.map(measured, intervals), strict=True):
            label = f"MB written a day at one row a second, with `sync_interval = {seconds}`"
            row(label, f"{total:.0f}, for {payload:.0f} of payload")


def wear_with_frames():
    vib, rng = Spectrum(1024, rate=1920), np.random.default_rng(0)
    history = vib(rng.normal(size=(2000, 1024))), PLANT.sample(2000)[1]
    model = attach(fit(*history, x_names=vib.names("vib"), period=1), {"vib": vib})

    def rows():
        _, y = messages(1, ["plant/0"])
        frame = {"ts": json.loads(y[1])["ts"], "vib": rng.normal(size=1024).round(4).tolist()}
        return ("plant/0/x", json.dumps(frame).encode()), y

    with running(rules=", on_delay = 1000", model=model) as (site, agent):
        total, payload = megabytes_a_day(site, agent, rows, 120)
        label = "the same at 5, with a frame of 1,024 samples as x"
        row(label, f"{total:.0f}, for {payload:.0f} of payload")
        site.scada.wait("status", lambda status: status["monitors"]["m0"]["paired"] == 120)


if __name__ == "__main__":
    header("what", "measured")
    for part in (rate_and_memory, latency, wear, wear_with_frames):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
