import os
import sys
from dataclasses import replace

import numpy as np
import pytest
from support.experiments import all_values, draw, shrink

import pl_qnn as qnn
from pl_qnn.experiments import Settings, beer, heilman, zhao
from pl_qnn.experiments._sweep import sweep, train_to_end

CASES = [{"scale": 1.0}, {"scale": 2.0}]


class Counted:
    """``draw``, counting its calls, and stopped by Ctrl-C after ``limit`` of them."""

    __name__ = "draw"

    def __init__(self, limit=None):
        self.calls, self.limit = 0, limit

    def __call__(self, rng, **case):
        if self.calls == self.limit:
            raise KeyboardInterrupt
        self.calls += 1
        return draw(rng, **case)


def values(settings, function=draw, cases=CASES):
    return np.array([outcome["value"] for outcome in sweep(settings, function, cases, 3)])


def test_cases_are_paired_and_runs_and_seeds_differ():
    first, second = values(Settings())
    np.testing.assert_array_equal(2 * first, second)
    assert len(np.unique([first, values(Settings(seed=1))[0]])) == 12


def test_a_stopped_sweep_goes_on_from_its_finished_runs(tmp_path):
    settings = Settings(cache=tmp_path)
    with pytest.raises(KeyboardInterrupt):
        values(settings, Counted(limit=4))
    np.testing.assert_array_equal(values(settings, rest := Counted()), values(Settings()))
    assert rest.calls == 2
    values(settings, Counted(limit=0))


@pytest.mark.parametrize("kept", [0, 1, 0.5, -1])
def test_a_damaged_run_is_done_again(tmp_path, kept):
    settings = Settings(cache=tmp_path)
    expected = values(settings)
    path = min(tmp_path.iterdir())
    content = path.read_bytes()
    path.write_bytes(content[: len(content) // 2 if kept == 0.5 else kept])
    np.testing.assert_array_equal(values(settings, again := Counted()), expected)
    assert again.calls == 1


def test_the_cache_tells_seeds_and_data_apart(tmp_path):
    settings, counted = Settings(cache=tmp_path), Counted()
    for seed, scale in [(0, [1, 2]), (1, [1, 2]), (0, [1, 3]), (0, [1, 2])]:
        values(replace(settings, seed=seed), counted, [{"scale": np.array(scale)}])
    assert counted.calls == 9


def test_a_training_cut_short_is_not_taken_for_finished():
    def interrupt(result):
        raise KeyboardInterrupt

    net = qnn.DissipativeNetwork([1, 1], random_state=0)
    with pytest.raises(KeyboardInterrupt):
        train_to_end(net, [[1, 0]], [[0, 1]], callback=interrupt)
    with pytest.raises(FloatingPointError, match="NaN"):
        train_to_end(net, [[1, 0]], [0], loss=lambda outputs, _: np.nan * abs(outputs[:, 0, 0]))


def assert_same_results(settings, experiments):
    for experiment in experiments:
        alone = all_values(experiment(Settings(quick=True)))
        for found, expected in zip(all_values(experiment(settings)), alone, strict=True):
            np.testing.assert_array_equal(found, expected)


def processes(settings):
    return set(sweep(settings, draw, CASES, 2)[0]["process"])


@pytest.mark.conformance
def test_two_workers_give_the_results_of_one(monkeypatch):
    shrink(monkeypatch, n_rounds=2)
    settings = Settings(quick=True, n_jobs=2)
    assert os.getpid() not in processes(settings)
    assert_same_results(settings, [beer.figure_9, heilman.noisy_channel, zhao.figure_4])


@pytest.mark.conformance
def test_a_dask_cluster_gives_the_same_results_and_they_are_kept_here(monkeypatch, tmp_path):
    distributed = pytest.importorskip("distributed")
    shrink(monkeypatch)
    options = {"host": "127.0.0.1", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        settings = Settings(quick=True, scheduler=cluster.scheduler_address, cache=tmp_path)
        workers = {worker.pid for worker in cluster.workers.values()}
        assert processes(settings) <= workers
        assert_same_results(settings, [beer.figure_3b])
    assert_same_results(settings, [beer.figure_3b])  # the cluster is gone, and is not needed


@pytest.mark.parametrize("address", ["unknown://scheme", "tcp://no-port"])
def test_a_malformed_address_is_refused_without_connecting(address):
    pytest.importorskip("distributed")
    with pytest.raises(ValueError, match="scheduler must be an address"):
        values(Settings(scheduler=address))


def test_a_scheduler_without_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r"pl-qnn\[dask\]"):
        values(Settings(scheduler="unused"))


@pytest.mark.parametrize(
    ("option", "value", "error"),
    [
        ("seed", -1, ValueError),
        ("seed", 0.5, TypeError),
        ("n_jobs", 0, ValueError),
        ("n_jobs", -2, ValueError),
        ("quick", "no", TypeError),
        ("mnist", 3, TypeError),
        ("cache", 3, TypeError),
        ("scheduler", 8786, TypeError),
    ],
)
def test_bad_settings_are_named(option, value, error):
    with pytest.raises(error, match=option):
        Settings(**{option: value})
