"""The shipped alert rules, judged by promtool on the metrics of a real agent."""

import json
import re
import shutil
import subprocess
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from helpers import plant
from helpers.fault_plant import model, rows
from helpers.rig import accepts, free_port, need, until

RULES = Path(__file__).parents[2] / "firmware_config/prometheus/edgeisvd.rules.yml"


def case(metrics, *firing, up=1):
    """These metrics hold for 20 minutes, after which exactly these alerts must fire."""
    lines = [line.rpartition(" ") for line in metrics.splitlines() if not line.startswith("#")]
    series = [(name, value) for name, _, value in lines] + [('up{job="edgeisvd"}', up)]
    return {
        "interval": "1m",
        "input_series": [{"series": name, "values": f"{value}+0x20"} for name, value in series],
        "promql_expr_test": [
            {
                "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
                "eval_time": "15m",
                "exp_samples": [
                    {"labels": f'{{alertname="Edgeisvd{name}"}}', "value": 1} for name in firing
                ],
            }
        ],
    }


def test_each_rule_fires_when_it_should(site):
    need(shutil.which("promtool"), "needs promtool, from Debian's prometheus")
    model().save(site.folder / "pump.model")
    site.configure(
        monitor="stale_after = 1\nlatch = true", more=f"[http]\nport = {(port := free_port())}"
    )
    site.start()
    until(lambda: accepts(port))

    def scraped(wanted):
        def attempt():
            with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/metrics") as answer:
                return wanted in (text := answer.read().decode()) and text

        return until(attempt)

    def watching(metrics):  # however long the machine took to scrape them
        return metrics.replace('condition="stale"', 'condition="ok"')

    stale = scraped('condition="stale"')
    site.send(*rows((100, 0), (40, 8.0)))
    fault = watching(scraped('edgeisvd_fault_alarm_active{monitor="pump"} 1'))
    site.send(*plant.rows((300, 4.0)))
    both = watching(scraped('edgeisvd_alarm_active{monitor="pump"} 1'))
    normal = watching(stale)
    cases = [
        case(normal),
        case(stale, "MonitorNotWatching"),
        case(fault, "FaultAlarm"),
        case(both, "FaultAlarm", "LinkAlarm"),
        case("", "AgentDown", up=0),
        case(normal.replace("\nedgeisvd_online 1", "\nedgeisvd_online 0"), "AgentNotListening"),
        case(normal.replace("\nedgeisvd_outputs_ok 1", "\nedgeisvd_outputs_ok 0"), "AlarmsAtRisk"),
    ]
    tests = site.folder / "tests.yml"
    tests.write_text(json.dumps({"rule_files": [str(RULES)], "tests": cases}))
    for line in (["check", "rules", RULES], ["test", "rules", tests]):
        done = subprocess.run(["promtool", *line], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
    assert all(name in both for name in re.findall(r"edgeisvd_\w+", RULES.read_text()))
