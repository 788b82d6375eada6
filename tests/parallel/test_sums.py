"""Sums with the same bits on any number of ranks."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from letkf.parallel.communicator import Communicator
from letkf.parallel.sums import exact_sums


@given(
    st.lists(
        st.floats(-1e200, 1e200, allow_subnormal=False).filter(lambda v: not 0 < abs(v) < 1e-200),
        max_size=30,
    )
)
def test_exact_sums_do_not_depend_on_order(values):
    forward, backward = exact_sums(Communicator(), np.array([values, values[::-1]]))
    assert forward == backward == pytest.approx(math.fsum(values), rel=4e-16, abs=0)
