from itertools import islice

from pdc_plugin.network.backoff import backoff


def test_the_wait_doubles_up_to_its_limit():
    assert list(islice(backoff(1, 5, jitter=0), 5)) == [1, 2, 4, 5, 5]


def test_jitter_only_shortens_a_wait_and_by_no_more_than_its_share():
    waits_s = list(islice(backoff(4, 4, jitter=0.25), 200))
    assert 3 <= min(waits_s) < max(waits_s) <= 4
