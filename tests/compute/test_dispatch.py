"""The progress of tasks that run side by side."""

import contextlib

import pytest

from star.compute import dispatch


@pytest.mark.parametrize("workers", [1, 2, 3])
def test_the_share_done_is_the_share_of_the_time(workers, monkeypatch):
    """Twelve tasks of one second each. The time left is estimated from that share."""
    clock, reports = [0], []

    def side_by_side(tasks, count, here):
        for number, task in enumerate(tasks):
            clock[0] = number // count + 1
            yield task()

    def progress(title, shown):
        return contextlib.nullcontext(lambda share: reports.append((share, clock[0])))

    monkeypatch.setattr(dispatch.workers, "in_parallel", side_by_side)
    monkeypatch.setattr(dispatch, "progress", progress)
    assert list(dispatch.Processes(workers).map([int] * 12, "counting")) == [0] * 12
    shares, seconds = zip(*reports, strict=True)
    assert shares == pytest.approx([second / clock[0] for second in seconds])
    assert len(reports) == clock[0]
