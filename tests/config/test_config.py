"""The config file: what is wrong is named, and the sample tells the truth."""

import re
import tomllib
from pathlib import Path

import msgspec
import pytest
from helpers import plant

from edgeisvd import InputError
from edgeisvd.agent.setup import Setup
from edgeisvd.cli.operator import find_agent
from edgeisvd.config.checks import idle_keys
from edgeisvd.config.reading import NAMED_TABLES, TABLES, load_config, parse_config, read_table

SAMPLE = Path(__file__).parents[2] / "firmware_config" / "edgeisvd.toml"


@pytest.mark.parametrize(
    "part,text,cause",
    [
        ("broker", 'hots = "a"', r"\[broker\].*'hots'.*did you mean 'host'"),
        ("monitor", 'pairby = "key"', "did you mean 'pair_by'"),
        ("monitor", 'pair_by = "kye"', "one of 'time', 'key', 'grid'.*did you mean 'key'"),
        ("monitor", 'on_delay = "3"', "on_delay = '3'.*a whole number"),
        ("monitor", "tolerance = nan", "tolerance"),
        ("monitor", "deadband = 5", "deadband = 5.*< 1"),
        ("monitor", 'pair_by = "grid"', "needs an interval"),
        ("monitor", "learn = 5", "at least 100"),
        ("monitor", 'learn = 500\nfalse_alarm_every = "often"', "false_alarm_every = 'often'"),
        ("monitor", 'learn = 500\nfalse_alarm_every = "1d"\narl0 = 50', "not both"),
        ("monitor", 'run_when = "speed >"', "run_when.*value after > is missing"),
        ("monitor", 'mode_by = "recipe"', "the model has no modes"),
        ("agent", "keepalive = 5", r"belongs in \[broker\]"),
        ("agent", 'commands = ["acknowlege"]', "did you mean 'acknowledge'"),
        ("broker", 'password = "x"', "password_file"),
        ("broker", 'host = "mqtt://a:1"', "bare name"),
        ("broker", 'host = "a1b2c3d4e5f6g7-ats.iot.eu-west-1.amazonaws.invalid:8883"', "bare name"),
        ("broker", 'websocket_path = "/mqtt"', "not transport"),
        ("broker", 'alpn = "mqtt"\ntls = false', "part of TLS"),
        (
            "broker",
            'username = "u"\npassword_env = "NO_SUCH_VARIABLE"',
            "NO_SUCH_VARIABLE.*not set",
        ),
        ("broker", 'ca_file = "absent.crt"', "ca_file.*absent.crt"),
        ("more", '[tools]\npassword_file = "a"', r"\[tools\] has a password but no username"),
        ("more", '[sparkplug]\ngroup = "g"\ncert_file = "absent.crt"', "cert_file.*absent.crt"),
        ("more", "[notify.a]", "needs one of url, url_file and url_env"),
        ("more", '[notify.a]\nurl = ["x://secret"]', r"\] url is wrong: it must be text"),
        ("more", '[notify.a]\nurl = "hooks.example/secret"', "starts like https://"),
        ("more", '[notify.a]\nurl = "http://a:secret"', "a valid port"),
        ("more", '[notify.a]\nurl_file = "absent"', r"notify.a\] cannot read the url_file"),
        ("more", '[notify.a]\nurl = "http://a"\ntoken = "t"', "use token_file"),
        ("more", '[notify.a]\nurl = "http://a"\nmonitors = ["pumps"]', "did you mean 'pump'"),
        ("more", '[notify.a]\nurl = "http://a"\nkinds = ["stale"]', "link, fault and unwatched"),
        ("motor", 'topics = "a"', "a list"),
        ("motor", 'topics = ["a/#/b"]', "wildcard"),
        ("motor", 'format = "telegraph"', "did you mean 'telegraf'"),
        ("motor", 'timezone = "Berlin/Europe"', "timezone"),
        ("motor", 'sensors = ["current"]', "speed and heat"),
        ("more", "[htpp]", "did you mean 'http'"),
        ("more", "[http]", "needs port"),
        ("monitor", "latch =\u00a0true", "no-break space"),
        ("monitor", "advice = \u201cCall\u201d", "left double quotation mark"),
        ("more", "oops", "not valid TOML.*line"),
        ("more", '[monitor."a/b"]\nx = "motor"\ny = "loop"\nmodel = "m"', "level of a topic"),
        ("more", '[monitor.b]\nx = "motr"\ny = "loop"\nmodel = "m"', "did you mean 'motor'"),
        ("more", '[monitor.b]\nx = "motor"\ny = "loop"\nmodel = "m"', "No such file.*learn"),
        (
            "more",
            '[monitor.b]\nx = "motor"\ny = "loop"\nmodel = "pump.model"\nlearn = 500',
            "share its file",
        ),
    ],
)
def test_mistakes_are_named(tmp_path, part, text, cause):
    with pytest.raises(InputError, match=cause):
        Setup.read(plant.write_config(tmp_path, **{part: text}))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_windows_editors(tmp_path, encoding):
    path = plant.write_config(tmp_path, motor='topics = ["Küche"]')
    expected = load_config(path)
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert load_config(path) == expected and expected.agent.state_dir == tmp_path / "state"


def test_the_sample_shows_every_key_and_the_true_defaults():
    text = SAMPLE.read_text()
    spelled_out = re.sub(r"^# (\w+ = )", r"\1", text, flags=re.MULTILINE)
    assert spelled_out != text and parse_config(spelled_out, SAMPLE.parent) == load_config(SAMPLE)
    every = re.sub(
        r"^#: (?!password_env|arl0|url_|token_env)",
        "",
        spelled_out.replace('by = "time"', 'by = "grid"').replace('= "tcp"', '= "websockets"'),
        flags=re.MULTILINE,
    )
    assert parse_config(every, SAMPLE.parent).sparkplug.group == "plant"
    keys = {field.name for table in TABLES.values() for field in msgspec.structs.fields(table)}
    assert keys == set(re.findall(r"^(?:#:? )?(\w+) = ", text, flags=re.MULTILINE))


def test_a_key_without_effect_is_named(tmp_path):
    path = plant.write_config(tmp_path, motor='format = "number"\ntime_path = "t"')
    (warning,) = idle_keys(load_config(path))
    assert "[subsystem.motor] time_path has no effect" in warning


@pytest.mark.parametrize("page", ["config", "brokers", "scada", "notifications"])
def test_the_manuals_examples_are_valid(page):
    text = (SAMPLE.parents[1] / "docs" / f"{page}.md").read_text("utf-8")
    examples = re.findall("```toml\n(.*?)```", text, re.DOTALL)
    assert examples
    for example in examples:
        for name, content in tomllib.loads(example).items():
            for table in content.values() if name in NAMED_TABLES else [content]:
                read_table(name, table, TABLES[name], SAMPLE.parent)


@pytest.mark.parametrize(
    "right,wrong",
    [("= 7", '= "7"'), ("port", "prot"), ("= 7", "7"), ("[broker]", "[broker"), ("[bro", "[bor")],
)
def test_a_mistake_in_the_brokers_table_never_leads_to_the_default_broker(tmp_path, right, wrong):
    path = plant.write_config(tmp_path, port=7, monitor="lach = true")
    assert find_agent(path).broker.port == 7
    path.write_text(path.read_text().replace(right, wrong))
    with pytest.raises(InputError):
        find_agent(path)
