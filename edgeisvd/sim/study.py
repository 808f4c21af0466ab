"""The paper's simulation study (its section 4) and case study (its section 5)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from edgeisvd.sim import Fab, Process
from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.chart import ISVDChart
from edgeisvd.spc.fit.fitting import fit
from edgeisvd.spc.fit.runlength import RunLengths, in_parallel
from edgeisvd.spc.model import Model

P, Q, M, ARL0 = 10, 20, 5, 1000
LINKS = (0.5, 1.0, 2.0)
CHANGE_AFTER, CASE_ARL0, CASE_LINK, CASE_HISTORY = 100, 600, 0.8, 20_000


@dataclass(frozen=True)
class StudySetup:
    """One of the paper's numbered settings."""

    number: int
    lam: float = 0.02
    rank: int = 5
    s01: float = 0.0
    new_link: str = "random"

    @property
    def label(self) -> str:
        link = f", s01 {self.s01:g}, {self.new_link}" if self.s01 else ""
        return f"lambda {self.lam:g}, r {self.rank}{link}"

    def run(self, *seed: int) -> Callable[[int, float], Floats]:
        """Return a function that continues one run for so many subgroups."""
        links = [self.s01**2] if self.s01 else []
        plant = Process(P, Q, normal_links=links, new_link=self.new_link, seed=seed)
        chart = ISVDChart(P, Q, M, self.lam, self.rank, sigma0=plant.sigma0)

        def more(subgroups: int, link: float) -> Floats:
            x, y = plant.sample(subgroups * M, link)
            return chart.update_many(x.reshape(-1, M, P), y.reshape(-1, M, Q))

        return more


SETUPS = (
    StudySetup(1),
    StudySetup(2, lam=0.01),
    StudySetup(3, lam=0.05),
    StudySetup(4, rank=2),
    StudySetup(5, rank=10),
    StudySetup(6, s01=0.5, new_link="parallel"),
    StudySetup(7, s01=1.0, new_link="parallel"),
    StudySetup(8, s01=0.5, new_link="perpendicular"),
    StudySetup(9, s01=1.0, new_link="perpendicular"),
)


@dataclass(frozen=True)
class Result:
    """The limit and the run lengths of one setup, by the rank-r or the dense chart."""

    setup: StudySetup
    dense: bool
    limit: float
    arls: list[float]
    errors: list[float]


def find_limit(setup: StudySetup, runs: int, seed: int) -> float:
    traces = in_parallel(lambda run: setup.run(seed, 0, run)(3 * ARL0, 0.0), range(runs), None)
    return RunLengths(np.array(list(traces))).limit(ARL0)


def run_lengths(setup: StudySetup, limit: float, link: float, runs: int, seed: int) -> Floats:
    """The chart starts from zero, and the change is there from the first subgroup."""

    def length(run: int) -> int:
        more, done = setup.run(seed, 1, run), 0
        while not (above := more(32, link) > limit).any():
            done += 32
        return done + int(above.argmax()) + 1

    return np.array([length(run) for run in range(runs)], dtype=np.float64)


def table(limit_runs: int, delay_runs: int, seed: int) -> Iterator[Result]:
    """Yield each setup, then its dense benchmark, which is the chart of full rank."""
    limits: dict[StudySetup, float] = {}
    lengths: dict[StudySetup, list[Floats]] = {}
    for setup in SETUPS:
        for dense in (False, True):
            chart = replace(setup, number=0, rank=min(P, Q) if dense else setup.rank)
            if (in_control := replace(chart, new_link="random")) not in limits:
                limits[in_control] = find_limit(in_control, limit_runs, seed)
            limit = limits[in_control]
            if chart not in lengths:
                lengths[chart] = [run_lengths(chart, limit, s, delay_runs, seed) for s in LINKS]
            means = [float(runs.mean()) for runs in lengths[chart]]
            errors = [float(runs.std(ddof=1) / np.sqrt(len(runs))) for runs in lengths[chart]]
            yield Result(setup, dense, limit, means, errors)


@dataclass(frozen=True)
class CaseStudy:
    """The results on the simulated fab."""

    limit: float
    wafer: tuple[Floats, Floats]
    statistics: Floats  # of the first seed
    delays: Floats  # of the runs that had no false alarm before the change
    runs: int


def case_study(runs: int, seed: int) -> CaseStudy:
    history = Fab(seed).sample(CASE_HISTORY)
    model = fit(*history, M, CASE_ARL0, "classic", seed, scale=False, patterns=0)
    scores = [_case_run(model, seed + 1 + run) for run in range(runs)]
    firsts = np.array([np.argmax(run > 1) + 1.0 for run in scores])
    x, y = Fab(seed + 1).sample(1, CASE_LINK)
    statistics = scores[0][: CHANGE_AFTER + 50] * model.limits[0]
    delays = firsts[firsts > CHANGE_AFTER] - CHANGE_AFTER
    return CaseStudy(model.limits[0], (x[0], y[0]), statistics, delays, runs)


def _case_run(model: Model, seed: int) -> Floats:
    fab, monitor = Fab(seed), model.monitor()
    parts = [monitor.update_many(*fab.sample(CHANGE_AFTER * M)).score]
    while len(parts) == 1 or parts[-1].max() <= 1:
        parts.append(monitor.update_many(*fab.sample(50 * M, CASE_LINK)).score)
    return np.concatenate(parts)
