"""False alarms, delays and diagnoses of the default method, on simulations and public data.

Name parts to run only those, as in: python -m benchmarks.trust records causes
"""

import sys
import warnings
from functools import cache, partial

import numpy as np

from benchmarks import header, public_data, row
from benchmarks.cases import (
    CAUSES,
    FAULTS,
    QUIET,
    Case,
    Correlated,
    Drifting,
    all_noisy,
    both_shifted,
    right_sensors,
    white,
)
from benchmarks.features import feature_costs, maps, waveforms
from benchmarks.operations import operated_records, stops_and_modes
from benchmarks.plants import pca
from benchmarks.records import left_out, records
from edgeisvd import FitWarning, fit
from edgeisvd.sim import Process

RUNS, CLASSIC_RUNS = 600, 2000  # a classic monitor is much the quicker
SIDES = {"independent": Process} | {
    f"{share:.0%} common": partial(Correlated, share) for share in (0.5, 0.9)
}


@cache
def three_sensor_links(sides):
    """Plants whose new link touches 3 + 3 sensors, fitted for rare false alarms."""
    return Case(20_000, 2, {"touched": 3}, arl0=10_000, process=SIDES[sides])


def ideal_plant():
    robust, classic = Case(20_000, 6), Case(20_000, 4, method="classic")
    header("20,000 rows of history", "robust", "classic")
    row("share, no change", f"{robust.share(RUNS):.2f}", f"{classic.share(CLASSIC_RUNS):.2f}")
    for name, fault in (FAULTS | {"one sensor on each side +1 sd": both_shifted}).items():
        theirs = "refuses" if "absent" in name else f"{classic.share(CLASSIC_RUNS // 4, fault):.2f}"
        row(f"share, {name}", f"{robust.share(RUNS // 2, fault):.2f}", theirs)
    for link in (0.25, 0.5, 1, 2):
        delays = robust.delay(RUNS, link), classic.delay(CLASSIC_RUNS, link)
        row(f"delay, s² = {link}", *(f"{delay:.1f}" for delay in delays))


def causes():
    header("sides", "cause", "found within 200 subgroups")
    for sides, process in SIDES.items():
        case = three_sensor_links(sides)
        for name, cause in CAUSES.items() if process is Process else [("white", white)]:
            row(sides, name, f"{case.found(RUNS // 3, cause):.2f}")


def harder_plants():
    header("plant", "rows of history", "share", "delay at s² = 1", "classic share")
    for name, rows, plants, kind in (
        ("ideal", 500, 8, {}),
        ("every sensor AR(1) with 0.8", 2000, 4, {"ar": 0.8}),
        ("noise t with 4 degrees of freedom", 5000, 3, {"tails": 4}),
        ("J = 1, s01 = 1", 5000, 3, {"normal_links": [1.0]}),
        ("J = 1, s01 = 1", 500, 8, {"normal_links": [1.0]}),
        ("every sensor a random walk of 0.05 sd a row", 20_000, 3, {"process": Drifting}),
    ):
        process = kind.pop("process", Process)
        case = Case(rows, plants, kind, process=process)
        classic = Case(rows, 3, kind, method="classic", process=process)
        share, delay = f"{case.share(RUNS // 2):.2f}", f"{case.delay(RUNS // 2, 1):.1f}"
        row(name, f"{rows:,}", share, delay, f"{classic.share(300):.2f}")


def wide_plants():
    header(
        "sensors",
        "common causes' share",
        "share, no change",
        "share, all of x's noise x1.5",
        "delay at s² = 4",
        "own causes coupled at 0.5: found within 120",
    )
    for p, q, common, runs in ((100, 200, 0, 100), (100, 200, 0.5, 100), (1000, 1000, 0.5, 40)):
        process = partial(Correlated, common) if common else Process
        case, coupled = Case(5000, 1, {"p": p, "q": q}, process=process), ""
        shares = f"{case.share(runs):.2f}", f"{case.share(runs // 2, all_noisy):.2f}"
        if common:
            found = [
                monitor.update_many(*plant.coupled(600, 0.5)).alarm.any()
                for plant, monitor, _ in case.settled(runs // 2)
            ]
            coupled = f"{np.mean(found):.0%}"
        row(f"{p} x {q}", f"{common:.0%}", *shares, f"{case.delay(runs // 2, 4):.1f}", coupled)


def lasting_links():
    case = three_sensor_links("independent")
    header("s²", "rows that it lasts", "median row of the clear", "said to have become normal")
    for link, rows in ((1, 300), (1, 3000), (4, 3000), (1, None), (4, None)):
        ends, normal = np.transpose(list(case.clears(30, link, rows or np.inf)))
        row(link, f"{rows:,}" if rows else "all", f"{np.median(ends):,.0f}", f"{normal.mean():.0%}")


def long_run_lengths():
    header("asked ARL", "runs of 20,000 subgroups", "with an alarm", "ARL")
    case, firsts = Case(20_000, 2, arl0=100_000), []
    for plant, monitor, _ in case.settled(100):
        alarm = monitor.update_many(*plant.sample(100_000)).alarm
        firsts.append(alarm.argmax() + 1 if alarm.any() else 0)
    alarms = np.count_nonzero(firsts)
    watched = sum(first or 20_000 for first in firsts)
    row("100,000", len(firsts), alarms, f"{watched / max(alarms, 1):,.0f}")


def diagnoses():
    header(
        "sides",
        "diagnosis",
        "of the top 3 + 3, right",
        "all six right",
        "start: median error",
        "mean absolute error",
        "90 % within",
    )
    for sides in SIDES:
        case = three_sensor_links(sides)
        for later in (0, 30):
            found = list(case.diagnoses(RUNS // 3, 1.0, later))
            right = np.array([sum(right_sensors(*run)) for run in found])
            error = np.array([diagnosis.start - QUIET - 1 for _, diagnosis in found])
            row(
                sides,
                f"{later} subgroups later" if later else "at the alarm",
                f"{right.mean():.1f}",
                f"{np.mean(right == 6):.0%}",
                f"{np.median(error):+.0f}",
                f"{np.abs(error).mean():.1f}",
                f"{np.quantile(np.abs(error), 0.9):.0f}",
            )


def scorers(history):
    models = [fit(*history, subgroup=1, method=method) for method in ("robust", "classic")]
    return [lambda x, y, m=m: m.monitor().update_many(x, y).score for m in models] + [pca(*history)]


def after(scores, onset):
    above = scores[onset:] > 1
    return f"{above.argmax() + 1}; {above.mean():.0%}" if above.any() else "none"


def public():
    tep, normal = scorers(public_data.tep("d00")), public_data.tep("d00_te")
    x, y, _ = public_data.skab("anomaly-free")
    header("normal data above the limit", "robust", "classic", "PCA at its 99 % limits")
    row("Tennessee Eastman d00_te", *(f"{np.mean(score(*normal) > 1):.1%}" for score in tep))
    skab = scorers((x[:4700], y[:4700]))
    row("SKAB anomaly-free", *(f"{np.mean(score(x[4700:], y[4700:]) > 1):.1%}" for score in skab))

    # PCA's limit is moved until it is above on as much of the normal data as the robust chart.
    header("fault: first signal; share after", "robust", "PCA at the same false-alarm level")
    level = np.quantile(tep[2](*normal), 1 - np.mean(tep[0](*normal) > 1))
    for fault in public_data.TEP_FAULTS:
        run, onset = public_data.tep(f"d{fault}_te"), public_data.TEP_ONSET
        row(
            f"Tennessee Eastman {fault}",
            after(tep[0](*run), onset),
            after(tep[2](*run) / level, onset),
        )
    for number in range(6):
        x, y, onset = public_data.skab(f"valve1/{number}")
        ours, _, theirs = (score(x[400:], y[400:]) for score in scorers((x[:400], y[:400])))
        onset -= 400
        early = np.mean(ours[:onset] > 1)
        level = np.quantile(theirs[:onset], 1 - early)
        row(
            f"SKAB valve1/{number} ({early:.0%} before it)",
            after(ours, onset),
            after(theirs / level, onset),
        )


MEASURED = [records, left_out, operated_records, public]
SIMULATED = [ideal_plant, causes, harder_plants, wide_plants, lasting_links, long_run_lengths]
SIMULATED += [stops_and_modes, diagnoses, waveforms, maps, feature_costs]
PARTS = {part.__name__: part for part in (*MEASURED, *SIMULATED)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", FitWarning)
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"There is no part {min(unknown)}; choose from {', '.join(PARTS)}.")
    for name in sys.argv[1:] or PARTS:
        if PARTS[name] in MEASURED and not public_data.FOLDER.is_dir():
            print(f"{name}: no public data in {public_data.FOLDER}; see docs/contributing.md.")
        else:
            PARTS[name]()
