import os
import time

import numpy as np
import pytest

from crowdspec import InputError

POINTS = [(50.0, 8.0), (50.01, 8.0), (50.02, 8.03), (50.03, 8.01)]


def age(path, hours):
    os.utime(path, (time.time() - 3600 * hours,) * 2)


def test_a_second_run_asks_nothing_and_gives_the_same(mock, survey):
    first = survey(mock.url, POINTS, max_table_size=2)
    assert len(mock.paths) == 4
    second = survey(mock.url, POINTS, max_table_size=2)
    assert len(mock.paths) == 4
    assert np.array_equal(first[:2], second[:2])


def test_another_server_profile_or_place_is_asked_afresh(mock, bystander, survey):
    survey(mock.url, POINTS)
    survey(mock.url, POINTS, profile="bike")
    survey(mock.url, [*POINTS[:3], (50.03, 8.010001)])
    survey(bystander.url, POINTS)
    assert (len(mock.paths), len(bystander.paths)) == (3, 1)


def test_a_kept_reply_is_held_to_the_spec_at_hand(mock, survey):
    survey(mock.url, POINTS)
    with pytest.raises(InputError, match="is 3 m from"):
        survey(mock.url, POINTS, max_snap_metres=2)
    assert len(mock.paths) == 1


def test_a_reply_expires(mock, survey, cache_home):
    survey(mock.url, POINTS)
    age(*cache_home.iterdir(), 25)
    survey(mock.url, POINTS, cache_hours=26)
    assert len(mock.paths) == 1
    survey(mock.url, POINTS)
    assert len(mock.paths) == 2


def test_old_replies_are_deleted_and_nothing_else(mock, survey, tmp_path):
    survey(mock.url, POINTS, cache_folder="kept")
    [reply], notes = (tmp_path / "kept").iterdir(), tmp_path / "kept" / "notes.txt"
    notes.touch()
    for path in (reply, notes):
        age(path, 31 * 24)
    survey(mock.url, POINTS[:2], cache_folder="kept")
    assert (reply.exists(), notes.exists()) == (False, True)


@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: data.replace(b"110.", b"910."), lambda _: b""])
def test_a_damaged_reply_is_asked_for_again(mock, survey, cache_home, damage):
    mock.edit = lambda reply: reply["durations"][0].__setitem__(1, 110.0)
    survey(mock.url, POINTS)
    [path] = cache_home.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert survey(mock.url, POINTS)[0][0, 1] == 110 / 60
    assert len(mock.paths) == 2


def test_the_cache_can_be_turned_off(mock, survey, cache_home):
    for _ in range(2):
        survey(mock.url, POINTS, cache_hours=0)
    assert (len(mock.paths), cache_home.exists()) == (2, False)


def test_a_home_that_cannot_be_written_costs_one_warning(mock, survey, tmp_path, monkeypatch):
    # Nothing can be made inside a file, even by root, whom permissions would not stop.
    (tmp_path / "home").touch()
    monkeypatch.delenv("XDG_CACHE_HOME")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    minutes, _, [warning] = survey(mock.url, POINTS, max_table_size=2)
    assert minutes == pytest.approx(mock.roads(POINTS, POINTS)[0] / 60)
    assert f"cannot write to {tmp_path / 'home' / '.cache'}" in warning
