import weakref

import numpy as np
import pytest

from whitneyfe._util.latest import Latest, mask_key


def test_only_the_latest_value_is_kept_and_it_goes_before_the_next_is_built():
    cache = Latest()
    first = weakref.ref(cache.get("a", lambda: np.zeros(1)))
    assert cache.get("a", pytest.fail) is first() and "a" in cache
    assert cache.get("b", lambda: [first()]) == [None]
    assert "a" not in cache


def test_a_failure_keeps_nothing():
    cache = Latest()
    with pytest.raises(ZeroDivisionError):
        cache.get("a", lambda: 1 / 0)
    assert cache.get("a", lambda: 2) == 2


def test_masks_as_keys():
    one, other = np.eye(2, 11, dtype=bool)
    assert mask_key(one, other) == mask_key(one.copy(), other) != mask_key(other, one)
