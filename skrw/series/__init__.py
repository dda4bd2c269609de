"""Change points: a posterior over steps and pulses in a series, from cumulative sums."""

from skrw.series._change_points import ChangePointResult, change_points

__all__ = ["ChangePointResult", "change_points"]
