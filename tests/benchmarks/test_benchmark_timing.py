"""Timing in turns, against a clock that the test sets."""

from benchmarks import timing


def test_a_burst_of_load_and_cold_caches_favour_no_method(monkeypatch):
    ran = ["large"]

    def clock(work, number):
        name = work()
        is_cold = ran[-1] == "large"
        is_burst = len(ran) == 10
        ran.append(name)
        return number * (7 if name == "large" else 1 + is_cold) * (50 if is_burst else 1)

    monkeypatch.setattr(timing.timeit, "timeit", clock)
    names = ["a", "b", "c", "d", "e", "large"]
    works = {name: lambda name=name: name for name in names}
    seconds = timing.in_turns(works, rounds=15, calls=5)
    assert seconds == {"a": 1, "b": 1, "c": 1, "d": 1, "e": 1, "large": 7}
