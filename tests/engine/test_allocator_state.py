import numpy as np
import pytest

import rck_alloc as ra
from rck_alloc.engine.allocator_state import can_remember, from_bytes, to_bytes

SHARE, SEEN = 0.5, []


def pure(context, top=(1, 2)):
    return np.full(len(context.assets), SHARE) * ra.solve_rck(context.scenarios).values


def counts(context):
    counts.calls += 1


def rebinds(context):
    global SHARE
    SHARE += 1


def by_a_helper(context):
    return [appends(each) for each in context.assets]


def appends(value):
    SEEN.append(value)


@pytest.mark.parametrize(
    "part", [counts, rebinds, by_a_helper, lambda c, kept=[]: kept, np.random.default_rng().random]
)
def test_only_a_function_with_nowhere_to_keep_anything_counts_as_forgetful(part):
    assert can_remember((pure, part))
    assert not can_remember((pure, pure))


def test_a_copy_leaves_the_users_own_class_alone():
    class Local:
        count = 0

    content = to_bytes(Local())
    Local.count = 5
    assert (from_bytes(content).count, Local.count) == (0, 5)
