import importlib.util
import multiprocessing
import os
import sys
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import devsio as ds
from devsio.study import StudyError, run_seed
from devsio.study.dispatch import Dispatcher
from devsio.study.plan import Outcome
from tests.study.models import die, mm1, sojourn, total


def sweep(**options):
    return ds.sweep(
        mm1,
        {"rate": [0.2, 0.5]},
        until=80,
        warmup=5,
        seed=3,
        observe=[ds.on_change("*.present")],
        measure=lambda r: sojourn(r) | {"present": r.observed["mm1.server.present"].mean()},
        precision={"sojourn": "12%"},
        **options,
    )


@pytest.fixture(scope="module")
def expected():
    study = sweep(workers=1)
    assert len(study) > 30 and not study.failures
    return study.rows


@pytest.mark.parametrize("workers", [2, 3])
def test_results_do_not_depend_on_the_number_of_workers(workers, expected):
    assert sweep(workers=workers).rows == expected


def test_any_executor_gives_the_same_results_and_is_left_running(expected):
    spawn = multiprocessing.get_context("spawn")
    for executor in ThreadPoolExecutor(3), ProcessPoolExecutor(1, mp_context=spawn):
        with executor:
            assert sweep(engine=executor).rows == expected
            assert executor.submit(abs, -1).result() == 1


def test_by_default_local_models_and_blueprints_run_in_other_processes(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 2)

    class Tick(ds.Atomic):
        outputs = ("out",)

        def time_advance(self, state):
            return 1

        def output(self, state):
            return [("out", 2)]

    @ds.atomic
    async def double(numbers: ds.In, out: ds.Out):
        async for number in numbers:
            out.send(2 * number)

    top = ds.Coupled("top", outputs=["out"])
    tick, doubler = top.add(Tick()), top.add(double())
    top.connect(tick.out, doubler.numbers, translate=lambda number: number + 1)
    top.connect(doubler.out, top.out)
    study = ds.replicate(top, 6, until=3, measure=lambda r: total(r) | {"pid": os.getpid()})
    assert study.values("total") == [18] * 6
    assert os.getpid() not in study.values("pid")
    assert multiprocessing.active_children() == []


def test_a_module_loaded_from_a_path_is_sent_to_the_workers(tmp_path, monkeypatch):
    (tmp_path / "far.py").write_text(
        "import devsio as ds\n@ds.atomic\nasync def one(out: ds.Out):\n    out.send(1)\n"
    )
    spec = importlib.util.spec_from_file_location("far_away", tmp_path / "far.py")
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "far_away", module)
    spec.loader.exec_module(module)
    assert ds.replicate(module.one, 1, workers=2).values("out.mean") == [1]


def test_a_run_that_kills_its_worker_fails_alone():
    fatal = run_seed(1, 7)

    def measure(result):
        if result.seed == fatal:
            os._exit(9)
        return total(result)

    study = ds.replicate(die, 30, seed=1, workers=2, measure=measure)
    (failure,) = study.failures
    assert (failure.replication, failure.seed) == (7, fatal)
    assert failure.error.startswith("WorkerDied")
    sound = ds.replicate(die, 30, seed=1, workers=1, measure=total).rows
    assert study.rows[:7] + study.rows[8:] == sound[:7] + sound[8:]


def test_an_interruption_ends_the_workers_in_the_middle_of_their_runs():
    def measure(result):
        time.sleep(0 if result.seed == run_seed(1, 0) else 1000)
        return 1

    def interrupt(done, wanted):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ds.replicate(die, 9, seed=1, workers=2, measure=measure, progress=interrupt)
    assert multiprocessing.active_children() == []


def test_what_cannot_be_pickled_is_refused_but_threads_can_share_it():
    lock = threading.Lock()
    with pytest.raises(StudyError, match=r"cannot be sent to another process.*workers=1"):
        ds.replicate(die, 2, workers=2, measure=lambda result: lock.locked())
    with ThreadPoolExecutor(2) as threads:
        study = ds.replicate(die, 2, engine=threads, measure=lambda result: lock.locked())
    assert study.values("value") == [False, False]


def test_what_a_worker_cannot_load_stops_the_study():
    class Unloadable:
        def __call__(self, result):
            return 1

        def __reduce__(self):
            return int, ("not a number",)

    with pytest.raises(StudyError, match="a worker could not load the model"):
        ds.replicate(die, 1, workers=2, measure=Unloadable())


def test_an_executor_that_breaks_stops_the_study_with_its_runs_saved(tmp_path):
    class Breaking(Executor):
        left = 2

        def submit(self, function, *args):
            if not self.left:
                raise RuntimeError("shut down")
            self.left -= 1
            future = Future()
            future.set_result(function(*args))
            return future

    with pytest.raises(StudyError, match=r"the engine failed.*shut down"):
        ds.replicate(die, 9, engine=Breaking(), save=tmp_path / "s")
    assert len(ds.study.load(tmp_path / "s")) == 2


@settings(max_examples=60)
@given(st.randoms(), st.integers(0, 200), st.integers(1, 4), st.sets(st.integers(0, 200)))
def test_every_job_is_reported_once_whatever_is_cut_short_or_lost(rng, count, workers, fatal):
    class Unreliable:
        def workers(self):
            return workers

        def submit(self, jobs):
            future = Future()
            if any(number in fatal for _, number in jobs) or (len(jobs) > 1 and rng.random() < 0.2):
                future.set_exception(OSError())
            else:
                made = jobs[: rng.randint(1, len(jobs))]
                future.set_result(([Outcome({"job": job}) for job in made], 0.0))
            return future

        def survives(self, error):
            return True

        def recover(self):
            pass

    finished = []
    jobs = [(0, number) for number in range(count)]
    Dispatcher(Unreliable(), finished.extend).run(iter(jobs), count)
    assert sorted(job for job, _ in finished) == jobs
    for job, outcome in finished:
        assert outcome.error if job[1] in fatal else outcome.measures == {"job": job}
