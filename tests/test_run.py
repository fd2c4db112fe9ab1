import pytest

from crowdspec.base.clock import compilation_watcher
from crowdspec.run import Run, SolverOptions


@pytest.fixture
def now(monkeypatch):
    moment = [0.0]
    monkeypatch.setattr("crowdspec.base.clock.time", type("Time", (), {"monotonic": lambda: moment[0]}))
    return moment


def test_compilation_is_announced_and_not_charged_to_the_time_limit(now):
    said = []
    run = Run(SolverOptions(time_limit=10), progress=said.append)
    with run.watching_compilation():
        now[0] = 1
        run.call(lambda: compilation_watcher.get()(True))
        now[0] = 60
        run.call(lambda: compilation_watcher.get()(False))
    now[0] = 62
    assert (run.remaining, said) == (7, ["Compiling (only on the first run)"])


def test_a_portion_ends_before_its_run(now):
    run = Run(SolverOptions(time_limit=10))
    portion = run.portion(0.5)
    now[0] = 6
    assert (portion.expired, run.expired) == (True, False)


def test_map_keeps_order_and_a_failure_tells_the_other_work_to_stop():
    run = Run(SolverOptions(threads=2))
    assert list(run.map(lambda n: n * n, range(50))) == [n * n for n in range(50)]
    assert not run.stop[0]
    with pytest.raises(ZeroDivisionError):
        list(run.map(lambda n: 1 / n, range(50)))
    assert run.stop[0]
