"""Score rates against a sample's reference, and rank two sets of scores."""

import math

import numpy as np
from numpy.typing import NDArray

from hecore.calibration.distributions import heidke_of_masks
from hecore.calibration.method import RAINING_MM_H
from hecore.retrieval.calibration import Skill

HSS_AT_MM_H = 1.0
# Both ours. A few hours' volume and spread are far noisier than their pattern, so they count for half.
_RATIO_WEIGHT = 0.5
_WORST_RATIO = 100.0


def skill_of(estimate_mm_h: NDArray, reference_mm_h: NDArray) -> Skill:
    """Of one row or more, none of them missing."""
    ours, theirs = np.asarray(estimate_mm_h, np.float64), np.asarray(reference_mm_h, np.float64)
    ours_vary, theirs_vary = np.ptp(ours) > 0, np.ptp(theirs) > 0
    return Skill(
        samples=theirs.size,
        raining=int((theirs >= RAINING_MM_H).sum()),
        hss=heidke_of_masks(ours >= HSS_AT_MM_H, theirs >= HSS_AT_MM_H),
        correlation=float(np.corrcoef(ours, theirs)[0, 1]) if ours_vary and theirs_vary else None,
        volume_ratio=float(ours.sum() / theirs.sum()) if theirs.any() else None,
        spread_ratio=float(ours.std() / theirs.std()) if theirs_vary else None,
        rmse_mm_h=float(np.sqrt(np.mean((ours - theirs) ** 2))),
    )


def distance_from_perfect(skill: Skill) -> float:
    """Ours: the length of (1 − HSS, 1 − correlation, ½ ln volume ratio, ½ ln spread ratio).

    An undefined HSS or correlation counts as 0, and a ratio is held within 100 times either way.
    """
    ratios = (skill.volume_ratio, skill.spread_ratio)
    bounded = (1.0 if ratio is None else min(max(ratio, 1 / _WORST_RATIO), _WORST_RATIO) for ratio in ratios)
    return math.hypot(
        1 - (skill.hss or 0),
        1 - (skill.correlation or 0),
        *(_RATIO_WEIGHT * math.log(ratio) for ratio in bounded),
    )
