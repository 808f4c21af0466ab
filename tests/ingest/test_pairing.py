"""Each sample carries its own number as its value, so a wrong pair shows at once."""

import math
import random
import struct
from collections import Counter

import msgspec
import pytest

from edgeisvd.ingest.pairing import Pairing, make_pairer
from edgeisvd.ingest.pairing.snapshots import PairerSnapshot
from edgeisvd.ingest.sample import Sample

YEAR = 365 * 86400


class Bench:
    def __init__(self, names=(["a"], ["b"]), **rules):
        self.counts, self.pairs, self.names, self.rules = Counter(), [], names, Pairing(**rules)
        self.pairer = make_pairer(self.rules, names, self.counts)

    def keep(self, pairs):
        self.pairs += [
            tuple(v for (v,) in struct.iter_unpack("<d", p.x + p.y)) for p in pairs or []
        ]

    def add(self, side, time, value, key=None, name=None, now=0.0):
        self.keep(
            self.pairer.add(side, Sample(time, key, {name or self.names[side][0]: value}), now)
        )

    def both(self, numbers, shift=0):
        for number in numbers:
            self.add(0, number + shift, number)
            self.add(1, number + shift, number)

    def restart(self):
        state = msgspec.msgpack.decode(
            msgspec.msgpack.encode(self.pairer.snapshot()), type=PairerSnapshot
        )
        self.pairer = make_pairer(self.rules, self.names, self.counts)
        self.pairer.restore(state)


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("by", ["time", "key"])
def test_loss_repeats_disorder_and_wild_times_never_shift_a_pair(by, seed):
    rng, arrivals, whole = random.Random(seed), [], set(range(300))
    lead, jitter = rng.choice([0, 3, -40]), rng.choice([0, 0.15])
    for number in range(300):
        for side in (0, 1):
            time, due, fate = (
                number + rng.uniform(-jitter, jitter),
                number + lead * side,
                rng.random(),
            )
            if fate < 0.09:
                whole.discard(number)
            if fate < 0.03:
                continue
            time += YEAR * (fate < 0.05) * (side + 1)
            arrivals.append((due + 4.5 * (fate < 0.09), side, time, number))
            if fate > 0.95:
                arrivals.append((due + rng.uniform(0, 30), side, time, number))
    bench = Bench(by=by, tolerance=0.5)
    for _, side, time, number in sorted(arrivals):
        bench.add(side, time, number, f"W{number}")
        if rng.random() < 0.02:
            bench.restart()
    bench.keep(bench.pairer.finish())
    assert all(x == y for x, y in bench.pairs) and len(set(bench.pairs)) == len(bench.pairs)
    assert whole <= {x for x, _ in bench.pairs}
    assert 2 * len(bench.pairs) + bench.pairer.pending + bench.counts.total() == len(arrivals)


def test_a_tolerance_wider_than_the_step_still_pairs_the_nearest():
    bench = Bench(tolerance=5)
    for number in range(30):
        if number != 10:
            bench.add(0, number, number)
        bench.add(1, number + 0.1, number)
    assert bench.pairs == [(n, n) for n in range(30) if n != 10]


def test_a_fast_side_gives_its_nearest_sample():
    bench = Bench(tolerance=0.5)
    for tenth in range(52):
        if tenth % 10 == 0:
            bench.add(1, tenth / 10 + 0.01, tenth)
        bench.add(0, tenth / 10, tenth)
    assert bench.pairs == [(n, n) for n in range(0, 51, 10)]


@pytest.mark.parametrize("by", ["time", "grid"])
def test_a_shared_clock_that_leaps(by):
    bench = Bench(by=by)
    bench.both(range(20))
    bench.both([99], YEAR)
    bench.both(range(20, 40))
    assert [x for x, _ in bench.pairs if x != 99][:39] == list(range(39))
    for shift in (-YEAR, 2 * YEAR):
        bench.pairs.clear()
        bench.both(range(100, 130), shift)
        assert {(n, n) for n in range(106, 129)} <= set(bench.pairs)


@pytest.mark.parametrize("by", ["time", "key", "grid"])
def test_a_resent_backlog_is_not_new(by):
    bench = Bench(by=by)
    for _ in range(2):
        for number in range(900):
            bench.add(0, number, number, str(number))
            bench.add(1, number, number, str(number))
    assert len(set(bench.pairs)) == len(bench.pairs) >= 899 and bench.counts == {"duplicate": 1800}


def test_wafers_come_hours_later_in_another_order():
    bench, order = Bench(by="key", max_wait=86400, max_pending=25), list(range(30))
    for wafer in order:
        bench.add(0, wafer, wafer, f"W{wafer}")
    bench.add(0, 0, 0)
    random.Random(0).shuffle(order)
    for wafer in order:
        bench.add(1, 20_000 + wafer, wafer, f"W{wafer}", now=20_000)
    assert bench.pairs == [(n, n) for n in order if n >= 5]
    bench.pairer.tick(200_000)
    assert bench.counts == {"overflow": 5, "expired": 5, "no_key": 1} and not bench.pairer.pending


def test_a_row_waits_a_moment_for_an_absent_sensor():
    bench = Bench((["a", "c"], ["b"]))
    bench.both([1])
    assert bench.pairer.tick(1.9) is None
    bench.restart()
    bench.keep(bench.pairer.tick(2.0))
    ((a, c, b),) = bench.pairs
    assert a == b == 1 and math.isnan(c)


def test_the_grid_holds_slow_sensors_until_they_are_too_old():
    bench = Bench((["fast", "slow"], ["b"]), by="grid", interval=1, max_age=3)
    for half in range(1, 22):
        bench.add(0, half / 2, half / 2)
        if half in (1, 17):
            bench.add(0, half / 2, -half, name="slow")
        bench.add(1, half / 2 - 0.1, half)
        bench.restart()
    assert [(fast, b) for fast, _, b in bench.pairs] == [(t, 2 * t) for t in range(1, 11)]
    assert [None if s != s else s for _, s, _ in bench.pairs] == [-1] * 3 + [None] * 5 + [-17] * 2


def test_the_grid_goes_on_while_one_side_reports_no_change():
    bench = Bench(by="grid", interval=1, max_age=20, settle=2)
    bench.add(1, 0, 7)
    for second in range(40):
        bench.add(0, second, second, now=second)
        bench.keep(bench.pairer.tick(second))
        assert len(bench.pairs) == min(max(second - 2, 0), 21)
    assert bench.pairs == [(second, 7) for second in range(21)]


@pytest.mark.parametrize("back", [3, 30, 600])
@pytest.mark.parametrize("rules", [{}, {"by": "grid"}, {"by": "grid", "max_age": 1000}])
def test_whole_second_clocks_that_are_set_back_cost_a_few_rows(rules, back):
    bench = Bench(**rules)
    bench.both(range(700))
    bench.restart()
    bench.both(range(700, 1300), -back)
    assert {(n, n) for n in range(706, 1299)} <= set(bench.pairs)
    assert all(x == y for x, y in bench.pairs)


def test_by_default_the_grid_holds_each_sensor_for_ten_of_its_own_steps():
    bench = Bench((["fast", "slow"], ["b"]), by="grid", interval=1)
    for second in range(1000):
        if second % 60 == 0 and second <= 300:
            bench.add(0, second, second, name="slow")
        if second <= 500:
            bench.add(0, second, second)
        bench.add(1, second, second)
        bench.restart()
    bench.keep(bench.pairer.finish())
    assert [b for fast, _, b in bench.pairs if fast == fast] == list(range(511))
    assert [b for _, slow, b in bench.pairs if slow == slow] == list(range(901))
