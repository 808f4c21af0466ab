"""The compiled update against the oracle, with every set of kernels that this processor has."""

import ctypes
import platform
import threading
import tracemalloc
from contextlib import nullcontext

import numpy as np
import pytest
from helpers.kernels import BEST, KERNELS
from helpers.oracle import Dense, Literal

from edgeisvd import ISVDChart
from edgeisvd._native.core import Bank, check_lapack_integers


def stream(p, q, m=5, n=120, patterns=0, seed=0):
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(n, m, p)), rng.normal(size=(n, m, q))
    if not patterns:
        return x, y, None
    u0, v0 = (np.linalg.qr(rng.normal(size=(size, patterns)))[0] for size in (p, q))
    w = rng.uniform(0.2, 1, patterns)
    z = rng.normal(size=(n, m, patterns)) * np.sqrt(w)
    return x + z @ u0.T, y + z @ v0.T, (u0, w, v0)


def run(chart, x, y):
    return np.array([chart.update(*subgroup) for subgroup in zip(x, y, strict=True)])


def skew(chart):
    u, s, v = chart._factors(0)
    return max(np.abs(f.T @ f - np.eye(len(s))).max() for f in (u, v))


@pytest.mark.parametrize(
    "p,q,m,rank,patterns",
    [
        (10, 20, 5, 5, 0), (20, 10, 5, 5, 2), (10, 20, 1, 3, 1), (1, 7, 5, 1, 0), (7, 1, 3, 1, 1),
        (1, 1, 1, 1, 0), (6, 7, 5, 5, 3), (11, 13, 5, 5, 0), (100, 200, 5, 5, 2), (33, 31, 2, 1, 0),
        (301, 530, 3, 7, 0), (40, 45, 9, 14, 4), (2, 3, 30, 2, 0),
    ],
)  # fmt: skip
def test_matches_algorithm_1(p, q, m, rank, patterns):
    x, y, sigma0 = stream(p, q, m, patterns=patterns)
    oracle = Literal(p, q, 0.02, rank, sigma0)
    expected = run(oracle, x, y)
    for kernels in KERNELS:
        chart = Bank(p, q, m, [0.02], rank, sigma0, kernels)
        np.testing.assert_allclose(run(chart, x, y), expected, rtol=1e-9, err_msg=kernels)
        (u, s, v), (u1, s1, v1) = chart._factors(0), oracle.factors
        np.testing.assert_allclose(u * s @ v.T, u1 * s1 @ v1.T, atol=1e-9, err_msg=kernels)
        assert skew(chart) < 1e-11, kernels
        assert chart._stable_steps < 20, f"ordinary data must take the fast route ({kernels})"


def degenerate(kind, x, y):
    rng = np.random.default_rng(1)
    if kind == "stuck":
        x[..., :4], y[..., 0] = 3.0, -2.0
    elif kind == "duplicate":
        x[..., 1:6], y[..., 5:] = x[..., :1], y[..., 4:5]
    elif kind == "zero sensors":
        x[..., 2:], y[..., :9] = 0, 0
    elif kind == "zero rows":
        x[:5], y[40:50], x[60:, 2] = 0, 0, 0
    elif kind == "rank one":
        x, y = (
            x[..., :1] * rng.normal(size=x.shape[2]),
            y[..., :2] @ rng.normal(size=(2, y.shape[2])),
        )
    elif kind == "nearly rank one":
        x = x[..., :1] + 1e-5 * x
    elif kind == "one row":
        x[:], y[:] = x[0, 0].copy(), y[0, 0].copy()
    elif kind == "sensor scales":
        x, y = x * np.logspace(-4, 5, x.shape[2]), y * np.logspace(5, -4, y.shape[2])
    elif kind == "scale jumps":
        x = x * 10.0 ** rng.integers(-4, 6, (len(x), 1, 1))
    else:
        x, y = x * kind, y * kind
    return x, y


@pytest.mark.parametrize("p,q,patterns", [(10, 20, 0), (30, 24, 2)])
@pytest.mark.parametrize(
    "kind",
    [
        "stuck", "duplicate", "zero sensors", "zero rows", "rank one", "nearly rank one", "one row",
        "sensor scales", "scale jumps", 1e-4, 1e5, 1e-70, 1e70,
    ],
)  # fmt: skip
def test_matches_algorithm_1_on_degenerate_streams(p, q, patterns, kind):
    x, y, sigma0 = stream(p, q, patterns=patterns)
    x, y = degenerate(kind, x, y)
    expected = run(Literal(p, q, 0.05, 5, sigma0), x, y)
    for kernels in KERNELS:
        chart = Bank(p, q, 5, [0.05], 5, sigma0, kernels)
        np.testing.assert_allclose(run(chart, x, y), expected, rtol=1e-7, err_msg=kernels)
        assert skew(chart) < 1e-10, kernels


@pytest.mark.parametrize("kernels", KERNELS)
def test_random_shapes_and_equal_singular_values(kernels):
    rng = np.random.default_rng(2)
    for _ in range(150):
        p, q, m = rng.integers(1, 16, 3).tolist()
        lam = rng.choice([1e-4, 0.02, 0.5, 1.0])
        # Sparse whole numbers give exact ties and exact zeros.
        x, y = (rng.integers(-1, 2, (12, m, n)) * (rng.random((12, m, n)) < 0.3) for n in (p, q))
        chart = Bank(p, q, m, [lam], min(p, q), None, kernels)
        np.testing.assert_allclose(run(chart, x, y), run(Dense(p, q, lam), x, y), 1e-9, 1e-15)
        assert skew(chart) < 1e-10


@pytest.mark.parametrize("rank", [10, 99])
def test_full_rank_is_the_dense_chart(rank):
    x, y, sigma0 = stream(10, 20, n=400, patterns=2)
    statistics = ISVDChart(10, 20, rank=rank, sigma0=sigma0).update_many(x, y)
    np.testing.assert_allclose(
        statistics, run(Dense(10, 20, 0.02, sigma0=sigma0), x, y), rtol=1e-10
    )


@pytest.mark.parametrize("lam", [1e-5, 1e-3, 0.02])
def test_factors_stay_orthonormal(lam):
    chart = ISVDChart(12, 20, lam=lam)
    for seed in range(10):
        chart.update_many(*stream(12, 20, n=3000, seed=seed)[:2])
        assert skew(chart) < 1e-11


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e200, 1.7e308])
@pytest.mark.parametrize("p,q", [(4, 20), (30, 20)])
def test_bad_values_change_nothing(value, p, q):
    x, y, _ = stream(p, q)
    chart = ISVDChart(p, q)
    chart.update_many(x, y)
    before = chart._get_state()
    x[7, 2, 1] = y[7, 2, 3] = value
    cause = "overflow" if np.isfinite(value) else "NaN or infinity"
    with pytest.raises(ValueError, match=cause):
        chart.update(x[7], y[7])
    with pytest.raises(ValueError, match=f"subgroup 8 of 120.*{cause}"):
        chart.update_many(x, y)
    np.testing.assert_array_equal(chart._get_state(), before)


@pytest.mark.parametrize(
    "x",
    [
        np.ones((4, 3)),
        np.ones((3, 2)),
        np.ones(6),
        "text",
        None,
        np.ones((2, 3), complex),
        [[1], [2, 3]],
    ],
)
def test_wrong_input_is_named(x):
    chart = ISVDChart(3, 4, subgroup=2)
    with pytest.raises(ValueError, match="x must"):
        chart.update(x, np.ones((2, 4)))
    with pytest.raises(ValueError, match="x must"):
        chart.update_many(x, np.ones((1, 2, 4)))
    assert not chart.factors[1].any()


@pytest.mark.parametrize(
    "wrong",
    [
        {"p": 0}, {"q": 2.5}, {"lam": 0}, {"lam": 1.1}, {"lam": np.nan}, {"rank": 0}, {"limit": -1},
        {"subgroup": 10**9}, {"sigma0": np.ones((3, 4))}, {"sigma0": ([[1]], [1], [[1]])},
    ],
)  # fmt: skip
def test_wrong_settings_are_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        ISVDChart(**{"p": 3, "q": 4} | wrong)


def test_any_layout_gives_the_same_result_and_input_is_not_kept():
    x, y, _ = stream(10, 20, n=20)
    x = np.round(x * 8)
    expected = ISVDChart(10, 20).update_many(x, y)
    unaligned = np.frombuffer(b"\0" + x.tobytes(), offset=1).reshape(x.shape)
    strided = np.repeat(x, 2, axis=2)[..., ::2]
    for form in (
        np.asfortranarray(x),
        x.astype(">f8"),
        x.astype("f4"),
        x.astype(int),
        x.tolist(),
        unaligned,
        strided,
    ):
        np.testing.assert_array_equal(run(ISVDChart(10, 20), form, y), expected)
    chart, buffer = ISVDChart(10, 20), np.empty((5, 10))
    for left, right, wanted in zip(x, y, expected, strict=True):
        buffer[:] = left
        assert chart.update(buffer, right) == wanted
        chart.factors[0][:] = 0


def test_alarm_and_reset():
    x, y, _ = stream(10, 20)
    chart = ISVDChart(10, 20, limit=0.5)
    before = chart.update_many(x, y)
    assert chart.alarm is False
    chart.update(x[0] * 10, y[0] * 10)
    assert chart.alarm is True
    chart.reset()
    assert chart.alarm is False
    np.testing.assert_array_equal(chart.update_many(x, y), before)


def test_memory_is_fixed_and_linear():
    x, y, _ = stream(500, 500, n=4)
    chart, rows = ISVDChart(500, 500), list(zip(x, y, strict=True))
    size = chart.nbytes
    run(chart, x, y)
    tracemalloc.start()
    for left, right in rows * 25:
        chart.update(left, right)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 and chart.nbytes == size
    assert ISVDChart(50_000, 50_000).nbytes < 100 * size


def test_two_threads_on_one_chart_are_refused():
    x, y, _ = stream(50, 50, n=3000)
    chart, refusals = ISVDChart(50, 50), []
    worker = threading.Thread(target=lambda: [chart.update_many(x, y) for _ in range(20)])
    worker.start()
    while worker.is_alive() and not refusals:
        try:
            chart.reset()
        except RuntimeError as error:  # seen only if the update has released the GIL
            refusals.append(str(error))
    worker.join()
    assert "another thread" in refusals[0]


@pytest.mark.skipif(platform.machine() != "aarch64", reason="not on 64-bit ARM")
def test_arm_uses_neon():
    assert BEST == "neon"


@pytest.mark.parametrize("integer", [ctypes.c_int32, ctypes.c_int64])
def test_a_lapack_with_wide_integers_is_refused(integer):
    @ctypes.CFUNCTYPE(None, *[ctypes.POINTER(integer)] * 4)
    def dsterf(_size, _diagonal, _beside, info):
        info[0] = 0

    is_wide = integer is ctypes.c_int64
    with pytest.raises(ImportError, match="64-bit") if is_wide else nullcontext():
        check_lapack_integers(ctypes.cast(dsterf, ctypes.c_void_p).value)
