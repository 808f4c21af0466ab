"""A small site: the pump's motor, its loop and a spare loop, with a monitor for each loop."""

from helpers import fault_plant, plant


def config(folder, fault_alarm="true", more=""):
    """Return parts for `plant.write_config`."""
    for name in ("pump", "standby"):
        fault_plant.model().save(folder / f"{name}.model")
    tables = '[subsystem.spare]\ntopics = ["plant/spare"]\n[monitor.standby]\nx = "motor"\n'
    tables += f'y = "spare"\nmodel = "standby.model"\nfault_alarm = {fault_alarm}\n{more}'
    return {"monitor": f"fault_alarm = {fault_alarm}", "more": tables}


def messages(motor, loop, spare):
    of_spare = (payload for topic, payload in plant.messages(motor, spare) if "loop" in topic)
    for topic, payload in plant.messages(motor, loop):
        yield topic, payload
        if "loop" in topic:
            yield "plant/spare", next(of_spare)
