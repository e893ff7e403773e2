"""Seeded parameters for the property tests: the corners of each range first, then points inside it."""

import itertools

import numpy as np


def drawn(seed, count, *ranges):
    """One array a range. A positive range is drawn evenly in its logarithm."""
    rng = np.random.default_rng(seed)
    corners = np.array(list(itertools.product([0.0, 1.0], repeat=len(ranges))))
    corners = rng.permutation(corners)[: count // 2]
    shares = np.vstack([corners, rng.uniform(size=(count - len(corners), len(ranges)))])
    return [
        low * (high / low) ** share if low > 0 else low + (high - low) * share
        for (low, high), share in zip(ranges, shares.T, strict=True)
    ]


def assert_between_differences(slope, below, at, above, step, slack):
    """The derivative lies between the two one-sided differences."""
    left, right = (at - below) / step, (above - at) / step
    np.testing.assert_array_less(np.minimum(left, right) - slack, slope)
    np.testing.assert_array_less(slope, np.maximum(left, right) + slack)
    assert np.isfinite(slope).all()
