"""OLD PATH: these have moved."""

from .._core.precision import epsilon
from .guards import hinge, nudged, ratio, slope_only
from .special.elementary import bulk_log, decay_moments

__all__ = ["bulk_log", "decay_moments", "epsilon", "hinge", "nudged", "ratio", "slope_only"]
