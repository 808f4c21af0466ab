"""Which alarms of several monitors the page shows as one incident."""

import pytest
from helpers import fault_plant, plant, two_loops
from helpers.offline import Offline

from edgeisvd.report.site_incidents import site_incidents


def incidents_after(folder, motor, loop, spare, **keys):
    run = Offline(plant.write_config(folder, **two_loops.config(folder, **keys)))
    for message in two_loops.messages(motor, loop, spare):
        run.publish(*message)
    return site_incidents(run.engine.monitors.values())


def test_links_through_the_same_sensor_are_one_incident(tmp_path):
    x, y = plant.rows((200,), (200, 4.0))
    (incident,) = incidents_after(tmp_path, x, y, y)
    assert {("pump", "link"), ("standby", "link")} <= set(incident.alarms)
    assert set(incident.sensors) == {"motor", "loop", "spare"}
    assert "heat" in incident.sensors["motor"] and incident.since < plant.START + 230


def test_a_fault_that_two_monitors_report_is_one_incident(tmp_path):
    x, y = plant.rows((300,))
    x[200:, 1] += 8
    (incident,) = incidents_after(tmp_path, x, y, y)
    assert incident.alarms == [("pump", "fault"), ("standby", "fault")]
    assert incident.sensors == {"motor": ["speed"]}


def test_sensors_of_one_name_in_two_subsystems_are_not_shared(tmp_path):
    x, y = fault_plant.rows((200, 0), (100, 8.0))
    found = incidents_after(tmp_path, x, y, y)
    assert [incident.sensors for incident in found] == [{"loop": ["flow"]}, {"spare": ["flow"]}]


@pytest.mark.parametrize("later,count", [(10, 1), (150, 2)])
def test_faults_on_both_sides_of_a_pair_need_the_same_start(tmp_path, later, count):
    x, y = plant.rows((400,))
    spare = y.copy()
    y[200:, 0] += 8
    spare[200 + later :, 0] += 8
    pair = '[monitor.loops]\nx = "loop"\ny = "spare"\nmodel = "new.model"\nlearn = 5000'
    found = incidents_after(tmp_path, x, y, spare, more=pair)
    assert len(found) == count
    assert [name for incident in found for name in incident.sensors] == ["loop", "spare"]
