import pickle
from collections import Counter

import pytest

import devsio as ds
from devsio.process import blocks


def run(model, *jobs, **options):
    inputs = [(time, "jobs", job) for time, job in jobs]
    return [tuple(event) for event in ds.run(model, inputs=inputs, seed=1, **options).outputs]


def test_generator():
    assert run(blocks.generator(2, count=2)) == [(2, "out", 0), (4, "out", 1)]
    model = blocks.generator(lambda n: n, start=0, job=lambda n: "abc"[n], count=3)
    assert run(model) == run(model) == [(0, "out", "a"), (1, "out", "b"), (3, "out", "c")]
    assert run(blocks.generator(count=0)) == []


@pytest.mark.parametrize(("stop", "sent"), [(2.5, 2), (3, 3)])
def test_generator_stops(stop, sent):
    result = ds.run(blocks.generator(), inputs=[(stop, "stop", None)])
    assert (len(result.outputs), result.time) == (sent, stop)


def test_sink_counts():
    inputs = [(1, "jobs", "a"), (1, "jobs", "b"), (2, "jobs", "c")]
    seen = ds.run(blocks.sink(), inputs=inputs, until=2, observe=[ds.every(1, "sink.*")]).observed
    assert list(seen["sink.count"].values) == [0, 2, 3]
    assert list(seen["sink.last"].values) == [None, "b", "c"]


def test_delay_carries_jobs_side_by_side():
    assert run(blocks.delay("1/2"), (0, "a"), (0, "b")) == [(0.5, "out", "a"), (0.5, "out", "b")]
    assert run(blocks.delay(float), (0, 5), (1, 2)) == [(3, "out", 2), (5, "out", 5)]


def test_queue_drops_when_full_but_a_departure_makes_room_for_an_arrival():
    jobs = (0, "a"), (0, "b"), (0, "c"), (1, "d"), (2, "e")
    assert run(blocks.queue(2, room=1), *jobs) == [
        (0, "dropped", "c"),
        (1, "dropped", "d"),
        (2, "out", "a"),
        (4, "out", "b"),
        (6, "out", "e"),
    ]


def test_queue_serves_by_priority_also_within_a_bag():
    served = run(blocks.queue(2, priority=abs), (0, 5), (0, 3), (1, 4), (1, 9))
    assert [job for _, _, job in served] == [3, 4, 5, 9]


def test_router_rules():
    jobs = [(0, number) for number in range(3000)]

    def ports(*arguments):
        return [port for _, port, _ in run(blocks.router(*arguments), *jobs)]

    assert ports()[:3] == ["out[0]", "out[1]", "out[0]"]
    assert ports(3, lambda job: job // 2 % 3)[3:5] == ["out[1]", "out[2]"]
    assert Counter(ports(2, "random")) == pytest.approx({"out[0]": 1500, "out[1]": 1500}, abs=90)
    assert Counter(ports(3, [1, 0, 4])) == pytest.approx({"out[0]": 600, "out[2]": 2400}, abs=70)


def test_generator_queue_and_transducer():
    top = ds.Coupled("frame", outputs=["report"])
    source = top.add(blocks.generator(2, start=0))
    server = top.add(blocks.queue(3))
    meter = top.add(blocks.transducer(12))
    top.connect(source.out, server.jobs)
    top.connect(source.out, meter.arrived)
    top.connect(server.out, meter.solved)
    top.connect(meter.report, source.stop)
    top.connect(meter.report, top.report)
    # Arrivals at 0, 2, ..., 12 leave at 3, 6, ..., 21; the first four take 3, 4, 5 and 6.
    assert run(top) == [(12, "report", blocks.Report(7, 4, 1 / 3, ds.Time(4.5)))]
    assert ds.run(top).time == 21


def test_transducer_matches_by_key_and_equal_jobs_in_order():
    inputs = [(0, "arrived", [1]), (2, "arrived", [1]), (5, "solved", [1, "done"])]
    (event,) = ds.run(blocks.transducer(10, key=lambda job: job[0]), inputs=inputs).outputs
    assert event.value == blocks.Report(2, 1, 0.1, ds.Time(5))


def test_blocks_can_go_to_other_processes():
    model = blocks.generator(blocks.exponential("250ms"), count=3)
    assert run(pickle.loads(pickle.dumps(model))) == run(model)


@pytest.mark.parametrize(
    ("model", "port", "text"),
    [
        (blocks.generator(count=-1), "stop", "count is a whole number"),
        (blocks.generator(job="part"), "stop", "job is a function"),
        (blocks.delay("soon"), "jobs", "soon"),
        (blocks.queue(servers=0), "jobs", "at least one server"),
        (blocks.queue(priority=1), "jobs", "priority is a function"),
        (blocks.router(0), "jobs", "at least one output"),
        (blocks.router(2, "randon"), "jobs", "Did you mean 'random'"),
        (blocks.router(2, [1]), "jobs", "takes 2 weights"),
        (blocks.router(2, lambda job: -1), "jobs", "numbered from 0 to 1"),
        (blocks.transducer(), "arrived", "not hashable"),
        (blocks.transducer(key=len), "solved", "never arrived"),
    ],
)
def test_bad_input(model, port, text):
    with pytest.raises(ds.ModelError, match=text):
        ds.run(model, inputs=[(1, port, [])], until=5)
