"""Studies and their journals by themselves, on cases that are only arithmetic."""

from dataclasses import dataclass

import numpy as np
import pytest

import dfnagg.studies.study
import dfnagg.version
from dfnagg.errors import DfnError, InputError
from dfnagg.io.stored.journal import Journal
from dfnagg.runtime.workers import Workers
from dfnagg.studies.study import RemoteSolver, Study, StudyCase, run_study


def root(number):
    if number < 0:
        raise InputError(f"{number} is negative")
    return {"root": number**0.5}


def study_of(solve=root, setting=None):
    return Study("numbers", setting, solve, RemoteSolver(lambda: solve, None, batches=2))


def cases_of(*numbers):
    return [StudyCase(f"number {number}", number) for number in numbers]


@pytest.mark.parametrize("jobs", [1, 2])
def test_rows_keep_their_order_and_a_failure_loses_no_other(jobs, caplog):
    cases = [*cases_of(9, -1, 4), StudyCase("line 5", None, fault="unreadable"), *cases_of(1)]
    finished = {}
    results = run_study(study_of(), cases, Workers(jobs), finished)
    assert results.table(["root"]) == {
        "root": [3, None, 2, None, 1],
        "error": [None, "-1 is negative", None, "unreadable", None],
    }
    assert (results.failed, results.resumed, len(finished)) == (2, 0, 3)
    assert caplog.messages == ["number -1: -1 is negative", "line 5: unreadable"]


def test_an_interrupted_study_solves_only_what_is_left(tmp_path):
    def interrupted(number):
        if number == 16:
            raise KeyboardInterrupt
        return root(number)

    with pytest.raises(KeyboardInterrupt):
        run_study(study_of(interrupted), cases_of(1, -1, 4, 16, 25), Workers(1), Journal(tmp_path / "journal"))

    solved = []
    study = study_of(lambda number: solved.append(number) or root(number))
    results = run_study(study, cases_of(25, 16, 4, -1, 1), Workers(1), Journal(tmp_path / "journal"))
    assert solved == [25, 16, -1] and results.resumed == 2
    assert results.table(["root"])["root"] == [5, 4, 2, None, 1]


def test_rows_of_another_setting_are_not_resumed():
    @dataclass
    class Setting:
        weights: np.ndarray

    def resumed(middle):
        weights = np.zeros(5000)  # so long that its repr would leave out the middle
        weights[2500] = middle
        return run_study(study_of(setting=Setting(weights)), cases_of(4), Workers(1), finished).resumed

    finished = {}
    assert [resumed(1), resumed(2), resumed(1)] == [0, 0, 1]


def test_a_journal_of_another_version_is_not_resumed(tmp_path, monkeypatch):
    def resumed():
        return run_study(study_of(), cases_of(1, 4), Workers(1), Journal(tmp_path / "journal")).resumed

    assert dfnagg.studies.study.VERSION == dfnagg.version.VERSION
    with monkeypatch.context() as patch:
        patch.setattr(dfnagg.studies.study, "VERSION", f"{dfnagg.version.RELEASE}+src0000000000")
        assert [resumed(), resumed()] == [0, 2]
    assert [resumed(), resumed()] == [0, 2]


def test_a_worker_of_a_cluster_makes_its_solver_once_for_each_study(tmp_path):
    distributed = pytest.importorskip("distributed")
    made = tmp_path / "made"

    def table(factor, workers):
        def make():
            with made.open("a") as stream:
                stream.write(str(factor))
            return lambda number: {"product": factor * number}

        study = Study("numbers", None, None, RemoteSolver(make, options=factor, batches=3))
        return run_study(study, cases_of(1, 2, 3, 4, 5), workers).table(["product"])["product"]

    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        workers = Workers(scheduler=cluster.scheduler_address)
        assert table(2, workers) == [2, 4, 6, 8, 10]
        assert table(3, workers) == [3, 6, 9, 12, 15]
    assert made.read_text() == "23"


def test_a_journal_skips_damaged_lines_and_can_be_added_to_after_one(tmp_path):
    path = tmp_path / "journal"
    path.write_bytes(b'\xff\n7\n[[], {}]\n["a", 1]\n["b", {"x": 0.1}]\n["c", {"x"')
    journal = Journal(path)
    journal["d"] = {"x": 1 / 3}
    assert journal == Journal(path) == {"b": {"x": 0.1}, "d": {"x": 1 / 3}}
    journal.discard()
    journal.discard()
    assert not path.exists()


def test_a_journal_that_cannot_be_written_says_so(tmp_path):
    with pytest.raises(DfnError, match="cannot write it"):
        Journal(tmp_path / "no folder" / "journal")["a"] = {}
