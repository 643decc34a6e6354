"""Counting cores, and a fit and the threads of BLAS."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import bayes_irl as bi
from bayes_irl.inference.paper import fitting
from bayes_irl.threads import cores, one_blas_thread


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("this BLAS has no threads to limit")
        yield


def test_a_fit_has_one_thread_and_gives_the_others_back(usage, monkeypatch):
    seen, plain = [], fitting.fit

    def watched(*arguments):
        seen.append(blas_threads())
        return plain(*arguments)

    monkeypatch.setattr(fitting, "fit", watched)
    bi.Model().fit(usage, "map")
    assert seen == [{1}]
    assert blas_threads() == {2}


def test_they_are_given_back_after_a_failure():
    with pytest.raises(KeyboardInterrupt), one_blas_thread(), one_blas_thread():
        raise KeyboardInterrupt
    assert blas_threads() == {2}


def test_other_threads_leave_the_limit_alone():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(one_blas_thread()(blas_threads)).result() == {2}


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="only Linux has affinity")
def test_only_the_cores_that_may_be_used_count():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(allowed)])
    try:
        assert cores.__wrapped__() == 1
    finally:
        os.sched_setaffinity(0, allowed)
