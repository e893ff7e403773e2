"""The former home of `reachable`."""

from ..loss.amounts import reachable as reachable
