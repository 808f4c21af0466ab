"""False alarms, delays and diagnoses of the default method, on simulations and public data."""

import warnings

import numpy as np

from benchmarks import header, public_data, row
from benchmarks.cases import FAULTS, QUIET, Case, own_cause, right_sensors
from edgeisvd import FitWarning, fit

RUNS = 2000


def ideal_plant():
    robust, classic = Case(20_000, 10), Case(20_000, 4, method="classic")
    header("20,000 rows of history", "robust", "classic")
    row("share, no change", f"{robust.share(RUNS):.2f}", f"{classic.share(RUNS):.2f}")
    for name, fault in (FAULTS | {"a new common cause inside x alone, s² = 2": own_cause}).items():
        theirs = "refuses" if "absent" in name else f"{classic.share(RUNS // 4, fault):.2f}"
        row(f"share, {name}", f"{robust.share(RUNS, fault):.2f}", theirs)
    for link in (0.25, 0.5, 1, 2):
        row(f"delay, s² = {link}", *(f"{case.delay(RUNS, link):.1f}" for case in (robust, classic)))


def harder_plants():
    header("plant", "rows of history", "share", "delay at s² = 1", "classic share")
    for name, rows, plants, kind in (
        ("ideal", 500, 25, {}),
        ("every sensor AR(1) with 0.8", 2000, 15, {"ar": 0.8}),
        ("noise t with 4 degrees of freedom", 5000, 8, {"tails": 4}),
        ("J = 1, s01 = 1", 5000, 8, {"normal_links": [1.0]}),
        ("J = 1, s01 = 1", 500, 15, {"normal_links": [1.0]}),
        ("J = 1, s01 = 0.5", 500, 15, {"normal_links": [0.25]}),
        ("100 x 200", 5000, 5, {"p": 100, "q": 200}),
    ):
        case, classic = Case(rows, plants, kind), Case(rows, 5, kind, method="classic")
        wide = "p" in kind
        delay = f"{case.delay(200, 4):.1f} at s² = 4" if wide else f"{case.delay(RUNS // 2, 1):.1f}"
        row(name, f"{rows:,}", f"{case.share(RUNS // 2):.2f}", delay, f"{classic.share(300):.2f}")


def long_run_lengths():
    header("asked ARL", "runs of 20,000 subgroups", "with an alarm", "ARL")
    case, firsts = Case(20_000, 4, arl0=100_000), []
    for plant, monitor, _ in case.settled(200):
        alarm = monitor.update_many(*plant.sample(100_000)).alarm
        firsts.append(alarm.argmax() + 1 if alarm.any() else 0)
    alarms = np.count_nonzero(firsts)
    watched = sum(first or 20_000 for first in firsts)
    row("100,000", len(firsts), alarms, f"{watched / max(alarms, 1):,.0f}")


def diagnoses():
    case = Case(20_000, 10, {"touched": 3})
    header(
        "diagnosis",
        "of the top 3 + 3, right",
        "all six right",
        "start: median error",
        "mean absolute error",
        "90 % within",
    )
    for later in (0, 10, 30):
        found = list(case.diagnoses(RUNS // 2, 1.0, later))
        right = np.array([sum(right_sensors(*one)) for one in found])
        error = np.array([diagnosis.start - QUIET - 1 for _, diagnosis in found])
        row(
            f"{later} subgroups later" if later else "at the alarm",
            f"{right.mean():.1f}",
            f"{np.mean(right == 6):.0%}",
            f"{np.median(error):+.0f}",
            f"{np.abs(error).mean():.1f}",
            f"{np.quantile(np.abs(error), 0.9):.0f}",
        )


def pca(x, y):
    """Return PCA's T² and SPE (90 % of the variance kept), each over its 99 % point."""
    history = np.hstack([x, y])
    mean, sd = history.mean(axis=0), history.std(axis=0)
    variances, vectors = np.linalg.eigh(np.corrcoef(history.T))
    main = np.cumsum(variances) > 0.1 * variances.sum()

    def statistics(x, y):
        squares = ((np.hstack([x, y]) - mean) / sd @ vectors) ** 2
        return np.column_stack(
            [(squares / variances)[:, main].sum(axis=1), squares[:, ~main].sum(axis=1)]
        )

    limits = np.quantile(statistics(x, y), 0.99, axis=0)
    return lambda x, y: (statistics(x, y) / limits).max(axis=1)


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
    row("Tennessee Eastman d00_te", *(f"{np.mean(one(*normal) > 1):.1%}" for one in tep))
    skab = scorers((x[:4700], y[:4700]))
    row("SKAB anomaly-free", *(f"{np.mean(one(x[4700:], y[4700:]) > 1):.1%}" for one in skab))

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
        ours, _, theirs = (one(x[400:], y[400:]) for one in scorers((x[:400], y[:400])))
        onset -= 400
        early = np.mean(ours[:onset] > 1)
        level = np.quantile(theirs[:onset], 1 - early)
        row(
            f"SKAB valve1/{number} ({early:.0%} before it)",
            after(ours, onset),
            after(theirs / level, onset),
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", FitWarning)
    if public_data.FOLDER.is_dir():
        public()
    else:
        print(f"There is no public data in {public_data.FOLDER}; see docs/contributing.md.")
    ideal_plant()
    harder_plants()
    long_run_lengths()
    diagnoses()
