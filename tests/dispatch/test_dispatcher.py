import json

import pytest

import crowdspec

SPEC = {"travel": {"speed": 60}, "bundles": {"max_tasks": 1}, "mechanism": {"kind": "first_price"}}


def order(name, x, **more):
    return {"id": name, "pickup": [x, 0], "dropoff": [x, 3], "outsource_cost": 10} | more


@pytest.fixture
def busy():
    """At minute 10, with offer 1 accepted, offer 2 waiting, and task c cancelled."""
    dispatcher = crowdspec.Dispatcher(SPEC)
    dispatcher.add_drivers([{"id": name, "origin": [x, 0], "value_of_time": 60} for name, x in (("x", 0), ("y", 20))])
    dispatcher.add_tasks([order("a", 0), order("b", 20), order("c", 1)])
    dispatcher.cancel("c")
    first, second = dispatcher.offers(10)
    assert [(offer.driver, offer.tasks, offer.pay) for offer in (first, second)] == [("x", ("a",), 3), ("y", ("b",), 3)]
    assert dispatcher.accept(first) == 3
    return dispatcher


def test_a_driver_goes_on_from_its_last_door_and_what_it_refused_comes_back_only_at_more_pay(busy):
    busy.refuse("2")
    busy.add_tasks([order("d", 0, pickup=[0, 3], dropoff=[4, 3])])
    offer, again = busy.offers(15)
    assert (again.driver, again.tasks, again.pay > 3) == ("y", ("b",), True)
    assert (offer.driver, offer.tasks, offer.pay, offer.route[0]["place"]) == ("x", ("d",), 4, [0, 3])
    busy.accept(offer)
    outcome = busy.outcome()
    assert (outcome.summary["platform_cost"], outcome.unassigned.task.tolist()) == (17, ["b", "c"])


def test_an_offer_with_no_answer_lapses_and_is_made_again(busy):
    assert [(offer.id, offer.tasks) for offer in busy.offers(15)] == [("3", ("b",))]
    with pytest.raises(crowdspec.InputError, match="lapsed"):
        busy.accept("2")


def test_a_task_that_nobody_takes_by_its_last_round_goes_to_the_courier(busy):
    busy.add_tasks([order("far", 500, latest=20)])
    busy.offers(15)
    assert busy.outsourced == ["far"]


@pytest.mark.parametrize(
    ("event", "arguments", "words"),
    [
        ("accept", ["1"], "already accepted"),
        ("refuse", ["1"], "already accepted"),
        ("accept", ["9"], "never made"),
        ("accept", ["2", "x"], "not open to driver 'x'"),
        ("cancel", ["a"], "has been accepted"),
        ("cancel", ["c"], "already cancelled"),
        ("cancel", ["z"], "no task 'z'"),
        ("offers", [10], "not after the last round"),
        ("offers", ["teatime"], "teatime"),
        ("add_tasks", [[order("new", 0), order("a", 0)]], r"add_tasks: rows\[2\]"),
        ("add_tasks", [[order("new", 0, load=-1)]], "-1"),
        ("add_tasks", ["orders.csv"], "list of rows"),
        ("add_drivers", [[{"id": "z"}]], "origin"),
    ],
)
def test_a_bad_event_is_explained_and_changes_nothing(busy, event, arguments, words):
    before = busy.to_dict()
    with pytest.raises(crowdspec.InputError, match=words):
        getattr(busy, event)(*arguments)
    assert busy.to_dict() == before


def test_a_waiting_offer_survives_a_restart(busy, tmp_path):
    busy.save(tmp_path / "state.json")
    again = crowdspec.Dispatcher.restore(tmp_path / "state.json")
    assert again.waiting == busy.waiting
    assert again.accept("2") == busy.accept("2")
    assert again.outcome().to_json() == busy.outcome().to_json()


def test_a_save_that_fails_leaves_the_last_state_whole(busy, tmp_path, monkeypatch):
    busy.save(path := tmp_path / "state.json")
    before = path.read_bytes()
    busy.accept("2")
    monkeypatch.setattr("os.fsync", lambda _: (_ for _ in ()).throw(OSError(28, "No space left on device")))
    with pytest.raises(crowdspec.InputError, match="No space"):
        busy.save(path)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text[:-40], "state.json"),
        (lambda text: json.dumps(json.loads(text) | {"version": 99}), "Upgrade"),
        (lambda text: text.replace('"cancelled": [2]', '"cancelled": [77]'), "state.json"),
    ],
)
def test_a_damaged_or_newer_state_is_refused(busy, tmp_path, damage, words):
    (tmp_path / "state.json").write_text(damage(json.dumps(busy.to_dict())))
    with pytest.raises(crowdspec.InputError, match=words):
        crowdspec.Dispatcher.restore(tmp_path / "state.json")


def test_times_may_be_timestamps_and_a_posted_bundle_goes_to_the_first_taker():
    dispatcher = crowdspec.Dispatcher(
        SPEC | {"mechanism": {"kind": "posted_price"}, "acceptance": {"value_of_time": 60}}
    )
    shift = {"origin": [0, 0], "value_of_time": 60, "start": "2025-03-07 18:00"}
    dispatcher.add_drivers([shift | {"id": "x"}, shift | {"id": "y"}])
    dispatcher.add_tasks([order("a", 0, placed="2025-03-07 18:02")])
    (offer,) = dispatcher.offers("2025-03-07 18:05")
    assert (offer.driver, offer.open_to, offer.route[-1]["clock"]) == (None, ("x", "y"), "2025-03-07 18:08")
    with pytest.raises(crowdspec.InputError, match="must be named"):
        dispatcher.accept(offer)
    dispatcher.accept(offer, "y")
    assert dispatcher.outcome().assignments.driver.tolist() == ["y"]
