import gc
import math
import pickle

import pytest

import devsio as ds
from tests.process.support import at, fails, play, within


class Desk:
    """A resource, and the times at which each user got it and left it."""

    def __init__(self, *args, **kwargs):
        self.resource = ds.Resource(*args, **kwargs)
        self.got, self.left, self.preempted = {}, {}, {}

    def user(self, name, arrival, duration, **request):
        async def use():
            try:
                async with self.resource.request(who=name, **request):
                    self.got[name] = ds.now()
                    await ds.sleep(duration)
                self.left[name] = ds.now()
            except ds.Preempted as preempted:
                self.preempted[name] = preempted

        return at(arrival, use)


def test_cancelled_holder_hands_over_at_once():
    desk = Desk()
    play(within(1, desk.user("a", 0, 10)), desk.user("b", 0.5, 1))
    assert desk.got == {"a": 0, "b": 1}


def test_holder_that_raises_hands_over():
    desk = Desk()

    async def clumsy():
        with pytest.raises(KeyError):
            async with desk.resource.request():
                await ds.sleep(2)
                raise KeyError

    play(clumsy, desk.user("b", 1, 1))
    assert desk.got == {"b": 2}


def test_asking_again_after_losing_patience_is_served_once():
    desk, spells = Desk(), []

    async def impatient():
        while not spells:
            with ds.move_on_after(5) as scope:
                async with desk.resource.request():
                    scope.deadline = math.inf
                    began = ds.now()
                    await ds.sleep(10)
                    spells.append((began, ds.now()))

    result = play(desk.user("a", 0, 10), at(3, impatient))
    assert (spells, result.time) == ([(10, 20)], 20)
    assert (desk.resource.served, desk.resource.abandoned) == (2, 1)


def test_timeout_covers_the_wait_alone_and_a_grant_at_the_deadline_is_on_time():
    desk = Desk()
    play(desk.user("a", 0, 5), desk.user("b", 1, 100, timeout=4))
    assert desk.left == {"a": 5, "b": 105}
    desk = Desk()
    fails("t=4.9: the deadline", desk.user("a", 0, 5), desk.user("b", 1, 1, timeout=3.9))


def test_priority_then_arrival():
    desk = Desk()
    ranks = {"a": 5, "b": 1, "c": 0.5, "d": 1, "e": -1}
    play(*(desk.user(name, at, 10, priority=ranks[name]) for at, name in enumerate(ranks)))
    assert list(desk.got) == list("aecbd")


def test_small_request_does_not_overtake_unless_more_urgent():
    desk = Desk(3)
    play(
        desk.user("a", 0, 10, amount=2),
        desk.user("big", 1, 10, amount=3),
        desk.user("small", 2, 1),
        desk.user("urgent", 3, 1, priority=-1),
    )
    assert desk.got == {"a": 0, "urgent": 3, "big": 10, "small": 20}


def test_line_moves_when_its_head_gives_up():
    desk = Desk(2)
    play(desk.user("a", 0, 10), within(4, desk.user("big", 1, 1, amount=2)), desk.user("c", 2, 1))
    assert desk.got == {"a": 0, "c": 4}


def test_run_that_ends_with_a_blocked_line_grants_nothing_more():
    desk = Desk(2, name="desk")
    users = desk.user("a", 0, math.inf), desk.user("big", 1, 1, amount=2), desk.user("c", 2, 1)
    result = play(*users)
    assert "2 of desk, desk" in result.blocked["model"]
    assert (desk.got, desk.resource.served) == ({"a": 0}, 1)


def test_waiters_that_are_cancelled_together_get_nothing():
    desk, tank = Desk(2), ds.Container(level=1)

    async def party():
        async with ds.open_nursery() as nursery:
            nursery.start_soon(desk.user("big", 1, 1, amount=2))
            nursery.start_soon(desk.user("small", 2, 1))
            nursery.start_soon(tank.get, 2)
            nursery.start_soon(tank.get, 1)

    play(desk.user("a", 0, 10), within(4, party), desk.user("stranger", 3, 1))
    assert (desk.got, tank.level) == ({"a": 0, "stranger": 4}, 1)


def test_capacity_can_rise_and_fall():
    desk = Desk(0)
    play(
        *(desk.user(name, 0, length) for name, length in zip("abcd", (5, 8, 1, 1), strict=True)),
        at(1, setattr, desk.resource, "capacity", 2),
        at(2, setattr, desk.resource, "capacity", 1),
    )
    assert desk.got == {"a": 1, "b": 1, "c": 9, "d": 10}
    assert desk.resource.utilisation == 1


def test_awaited_request_is_held_until_any_task_releases_it():
    desk, held = Desk(), []

    async def take():
        held.append(await desk.resource.request())

    play(take, desk.user("b", 1, 1), at(7, lambda: held[0].release()))
    assert desk.got == {"b": 7}


def test_early_release_inside_the_block_counts_once():
    desk = Desk(preemptive=True)

    async def early():
        async with desk.resource.request(priority=9) as request:
            await ds.sleep(2)
            request.release()
            await ds.sleep(5)

    assert play(early, desk.user("b", 3, 1)).time == 7
    assert (desk.got, desk.resource.in_use) == ({"b": 3}, 0)


def test_work_of_5_preempted_from_1_to_3_ends_at_7():
    desk, ends = Desk(preemptive=True), []

    async def work():
        await desk.resource.use(5, priority=1)
        ends.append(ds.now())

    play(work, desk.user("boss", 1, 2))
    assert (ends, desk.left, desk.resource.preemptions) == ([7], {"boss": 3}, 1)


def test_victim_is_told_who_and_when():
    desk = Desk(preemptive=True)

    async def alarm():
        await ds.sleep(9)
        await desk.resource.use(1)

    play(
        desk.user("a", 1, 9, priority=1),
        desk.user("boss", 4, 1),
        desk.user("b", 6, 9, priority=1),
        alarm,
    )
    told = desk.preempted["a"]
    assert (told.by, told.time, told.since, told.used) == ("boss", 4, 1, 3)
    assert told.resource is desk.resource
    assert desk.preempted["b"].by == "alarm"
    assert pickle.loads(pickle.dumps(told)).time == 4


@pytest.mark.parametrize(
    ("preemptive", "options"),
    [(False, {}), (True, {"priority": 1}), (True, {"preempt": False})],
)
def test_who_does_not_preempt(preemptive, options):
    desk = Desk(preemptive=preemptive)
    play(desk.user("a", 0, 5, priority=1), desk.user("b", 1, 1, **options))
    assert desk.left == {"a": 5, "b": 6}


@pytest.mark.parametrize(
    ("amount", "victims"), [(1, "d"), (2, "cd"), (3, "b"), (4, "bd"), (5, "bcd"), (6, "")]
)
def test_least_urgent_and_latest_are_displaced_and_no_more_than_needed(amount, victims):
    desk = Desk(6, preemptive=True)
    play(
        desk.user("a", 0, math.inf, priority=0),
        desk.user("b", 0, math.inf, priority=1, amount=3),
        desk.user("c", 1, math.inf, priority=2),
        desk.user("d", 2, math.inf, priority=2),
        desk.user("boss", 5, 1, amount=amount),
    )
    assert "".join(sorted(desk.preempted)) == victims
    assert desk.got.get("boss") == (5 if victims else None)


def test_work_that_ends_as_the_preemptor_arrives_is_finished():
    desk = Desk(preemptive=True)
    play(desk.user("boss", 5, 1), desk.user("a", 0, 5, priority=1))
    assert (desk.left, desk.preempted) == ({"a": 5, "boss": 6}, {})


def test_shielded_victim_keeps_its_units_until_it_leaves():
    desk, told = Desk(preemptive=True), []

    async def careful():
        try:
            async with desk.resource.request(priority=1):
                with ds.CancelScope(shield=True):
                    await ds.sleep(3)
                await ds.sleep(10)
        except ds.Preempted as preempted:
            told.append((preempted.time, preempted.used))

    play(careful, desk.user("boss", 1, 1))
    assert (told, desk.got) == ([(1, 3)], {"boss": 3})


def test_preemption_reaches_through_nurseries_and_other_resources():
    outer, inner = Desk(preemptive=True), Desk(preemptive=True)

    async def nested():
        with pytest.raises(ds.Preempted) as caught:
            async with outer.resource.request(priority=1), ds.open_nursery() as nursery:
                nursery.start_soon(inner.resource.use, 10)
        assert caught.value.resource is outer.resource

    play(nested, outer.user("boss", 2, 1), inner.user("next", 1, 1))
    assert (outer.got, inner.got) == ({"boss": 2}, {"next": 2})


def test_figures_match_a_case_worked_by_hand():
    desk = Desk(2)
    play(
        desk.user("a", 0, 4),
        desk.user("b", 1, 5),
        desk.user("c", 2, 3),  # waits 2
        within(3.5, desk.user("d", 3, 1)),  # waits 0.5 in vain
        until=10,
    )
    it = desk.resource
    assert (it.served, it.abandoned, it.max_queue_length, it.max_wait) == (3, 1, 2, 2)
    assert (it.utilisation, it.mean_level, it.mean_queue_length) == (0.6, 1.2, 0.25)
    assert it.mean_wait == 2 / 3


def test_figures_start_at_creation_or_reset():
    made = []

    async def late():
        made.append(ds.Resource())
        await made[0].use(1)
        await ds.sleep(3)
        assert made[0].utilisation == 0.25
        made[0].reset_statistics()
        await made[0].use(1)

    play(at(100, late), until=106)
    assert (made[0].utilisation, made[0].served) == (0.5, 1)


def test_irrational_times_are_kept_exactly_through_preemption():
    desk, root = Desk(preemptive=True), ds.exact.sqrt(2)
    result = play(at(0, desk.resource.use, 5, priority=1), desk.user("boss", root, root))
    assert result.time == 5 + root
    assert desk.resource.mean_wait == pytest.approx(math.sqrt(2) / 3)


def test_uncertain_times_can_be_explored():
    @ds.atomic
    async def desk(jobs: ds.In, out: ds.Out):
        clerk = ds.Resource()

        async def serve():
            try:
                async with clerk.request(timeout=1):
                    await ds.sleep(5)
                out.send("served")
            except ds.TooSlowError:
                out.send("left")

        async with ds.open_nursery() as nursery:
            async for _ in jobs:
                nursery.start_soon(serve)

    tree = ds.explore(desk(), inputs=[(0, "jobs", 0), (ds.between(3, 4.5), "jobs", 1)], until=20)
    outcomes = {tuple(event.value for event in branch.outputs) for branch in tree.branches}
    assert outcomes == {("left", "served"), ("served", "served")}


def test_figures_are_probes():
    @ds.atomic
    async def shop():
        ds.Resource(name="till")
        await ds.Resource(name="till").use(2)

    observed = ds.run(shop(), until=8, observe=[ds.every(4, "shop.*_utilisation")]).observed
    assert list(observed["shop.till_utilisation"].values) == [0, 0, 0]
    assert list(observed["shop.till_2_utilisation"].values) == [0, 0.5, 0.25]


@pytest.mark.parametrize(("name", "kept"), [(lambda n: None, 100), (lambda n: f"lock{n}", 1430)])
def test_short_lived_resources_do_not_pile_up(name, kept):
    class Counted(ds.Resource):
        pass

    async def churn():
        for number in range(3000):
            await Counted(name=name(number)).use(1)
        gc.collect()
        assert sum(type(it) is Counted for it in gc.get_objects()) <= kept + 1

    assert play(churn).time == 3000


USES = {
    "Resource": lambda it: it.request(),
    "Store": lambda it: it.put(1),
    "Container": lambda it: it.put(1),
    "Signal": lambda it: it.wait(),
}


@pytest.mark.parametrize("kind", USES)
def test_use_from_another_model_or_run_is_an_error(kind):
    @ds.atomic
    async def user(shared):
        await USES[kind](shared)

    top = ds.Coupled("top")
    shared = getattr(ds, kind)(name="it")
    top.add(user(shared), name="a")
    top.add(user(shared), name="b")
    with pytest.raises(ds.ModelError, match=rf"top.b cannot use the {kind} 'it'.* to top.a"):
        ds.run(top)
    with pytest.raises(ds.ModelError, match="belongs to another run"):
        ds.run(top)
    with pytest.raises(ds.UsageError, match="only inside a running model"):
        USES[kind](shared)


@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        ("whole number", {"amount": 0}),
        ("ds.Container", {"amount": 1.5}),
        ("for ever", {"amount": 3}),
        ("a priority is", {"priority": "high"}),
        ("a priority is", {"priority": math.nan}),
        ("preemptive=True", {"preempt": True}),
        ("negative", {"timeout": -1}),
    ],
)
def test_bad_request(text, arguments):
    fails(text, at(0, ds.Resource(2).request, **arguments))


@pytest.mark.parametrize("capacity", [-1, 1.5, "2", None, math.nan])
def test_bad_capacity(capacity):
    with pytest.raises(ds.UsageError, match="whole number"):
        ds.Resource(capacity)


def test_mistakes_show_the_right_call():
    async def no_async():
        with ds.Resource().request():
            pass

    async def no_request():
        async with ds.Resource():
            pass

    async def no_await():
        ds.Resource().request()
        await ds.sleep(1)

    async def twice():
        request = await ds.Resource().request()
        request.release()
        request.release()

    async def reused():
        request = await ds.Resource(2).request()
        await request

    fails("async with resource.request", no_async)
    fails("async with resource.request", no_request)
    fails("not awaited", no_await)
    fails("released already", twice)
    fails("used once", reused)
