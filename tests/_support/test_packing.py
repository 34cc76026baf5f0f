import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from rck_alloc._support.packing import pack, unpack


class Point(NamedTuple):
    x: float
    y: list


def test_values_come_back_exactly():
    dates = pd.date_range("2021-01-04", periods=2, unit="us")
    value = {
        "numbers": [0.1 + 0.2, -math.inf, 7, True, None],
        "by ticker": {700: 1.5, "$": "array"},
        "bytes": b"\x00\xff",
        "date": pd.Timestamp("2021-01-04 09:30"),
        "point": Point(1.0, [Point(2.0, [])]),
    }
    table = pd.DataFrame({"A": [1 / 3, np.nan], 700: [True, False]}, dates)
    array = np.arange(6).reshape(2, 3).T
    found, found_table, found_array = unpack(pack([value, table, array], [Point]), [Point])
    assert found == value
    assert type(found["point"].y[0]) is Point
    pd.testing.assert_frame_equal(found_table, table, check_freq=False, check_exact=True)
    assert found_array.tolist() == [[0, 3], [1, 4], [2, 5]]
