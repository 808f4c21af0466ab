"""An alarm's evidence, over HTTP and from a terminal."""

import csv
import signal

from helpers import plant
from helpers.browser import get
from helpers.rig import edgeisvd, free_port, until

from edgeisvd import fit

X_NAMES, Y_NAMES = ["=cmd()", "score", "Température"], ["Température", "a,b", "-5", "valve"]


def test_it_can_be_fetched_written_and_replayed(site):
    port, (x, y), here = free_port(), plant.rows((1300,), (400, 3.0)), {"cwd": site.folder}
    model = fit(x[:1000], y[:1000], method="classic", x_names=X_NAMES, y_names=Y_NAMES, period=1)
    model.save(site.folder / "pump.model")
    site.configure(monitor='advice = "Call me"', more=f"[http]\nport = {port}")
    assert "no evidence" in edgeisvd("evidence", **here).stderr
    agent = site.start()
    for topic, payload in plant.messages(x[1000:], y[1000:]):
        site.scada.publish(topic, payload | {"values": [*payload["values"].values()]})
    (raised,) = until(site.scada.events)
    path = f"/evidence/pump/{raised['id']}.csv"
    assert raised["advice"] == "Call me" and get(port, path)[0] == 200
    scores = site.scored(140)
    until(lambda: get(port, path)[1].count("\n") == raised["subgroup"] * 5 + 301)
    served = get(port, path)[1]
    for wrong in ("pump/9-aa.csv", f"other/{raised['id']}.csv", "..%2F/1-a.csv", "pump/../x.csv"):
        assert get(port, f"/evidence/{wrong}")[0] == 404
    agent.stop(signal.SIGKILL)

    assert raised["id"] in edgeisvd("evidence", **here).stdout
    assert "did you mean 'pump'" in edgeisvd("evidence", "pumps", expect=2, **here).stderr
    edgeisvd("evidence", "pump", raised["id"], "-o", "a.csv", **here)
    edgeisvd("evidence", "pump", "-o", "a.html", **here)
    assert (site.folder / "a.csv").read_text("utf-8-sig") == served
    assert "Call me" in (site.folder / "a.html").read_text()
    assert served.startswith(
        "time,'=cmd(),score,Température,Température,\"a,b\",'-5,valve,edgeisvd"
    )
    replayed = csv.DictReader(edgeisvd("replay", "pump.model", "a.csv", **here).stdout.splitlines())
    rescored = {int(row["subgroup"]): float(row["score"]) for row in replayed}
    assert len(rescored) > 100 and rescored.items() <= scores.items()
