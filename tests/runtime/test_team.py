import threading

import pytest

from dfnagg.runtime.team import Team, spans


def test_spans_cover_the_range_evenly():
    assert spans(0, 4) == []
    assert spans(10, 4) == [slice(0, 3), slice(3, 6), slice(6, 10)]


def test_a_failure_on_another_thread_reaches_the_caller():
    both, caller = threading.Barrier(2, timeout=60), threading.current_thread()

    def work(_):
        both.wait()
        if threading.current_thread() is not caller:
            raise MemoryError

    with pytest.raises(MemoryError), Team(2) as team:
        team.map(work, range(2))
