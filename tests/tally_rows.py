"""Comparisons and tallies made from raw pairs, for tests of what the catalogue does with them."""

from dataclasses import asdict, replace
from datetime import UTC, datetime
from uuid import uuid4

import numpy as np
from sqlalchemy import text

from db.products.publishing import Source
from db.scores import Comparison
from hecore.formats.rain import ReferenceClass
from hecore.validation.scores import THRESHOLDS, Tally

JUNE, JULY = datetime(2025, 6, 1, tzinfo=UTC), datetime(2025, 7, 1, tzinfo=UTC)
RADAR = Source("reference", "s3://bucket/radar.grib2", 1, "a" * 64, "mrms")


def comparison(time=JUNE, **changes):
    usual = Comparison(
        "east", "he", "mrms", ReferenceClass.MEASUREMENT, 0, time, True, None, (RADAR,), "first", uuid4(), "0"
    )
    return replace(usual, **changes)


def tally(estimate, reference, west=-100, south=30):
    """The stand-in search halves each error, and the stand-in fractions are the events, scaled."""
    e, r = np.asarray(estimate, float), np.asarray(reference, float)
    errors = (e - r)[(e >= 9.5) & (e <= 10.5)]

    def at_10(errors):
        bins, counts = np.unique(np.floor(np.abs(errors) / 0.1).astype(int), return_counts=True)
        return errors.size, errors.sum(), tuple(bins), tuple(counts)

    sums = (each.sum() for each in (e, r, e * e, r * r, e * r, np.abs(e - r)))
    tables = [
        (np.sum((e >= t) & (r >= t)), np.sum((e < t) & (r >= t)), np.sum((e >= t) & (r < t)))
        for t in THRESHOLDS
    ]
    wrong, norm = np.sum((e >= 1) != (r >= 1)), np.sum(e >= 1) + np.sum(r >= 1)
    fractions = (wrong, wrong / 2, wrong / 4), (norm,) * 3
    return asdict(
        Tally(
            west,
            south,
            e.size,
            *sums,
            *zip(*tables, strict=True),
            *fractions,
            *at_10(errors / 2),
            *at_10(errors),
            (0,) * 225,
        )
    )


def scored_at_once(e, r):
    expected = {
        "n": e.size,
        "bias": np.mean(e - r),
        "volume_ratio": e.sum() / r.sum(),
        "mae": np.mean(np.abs(e - r)),
        "rmse": np.sqrt(np.mean((e - r) ** 2)),
        "correlation": np.corrcoef(e, r)[0, 1],
    }
    for suffix, threshold in {"_0_1": 0.1, "": 1, "_5": 5, "_10mm": 10}.items():
        said, fell = e >= threshold, r >= threshold
        chance = said.mean() * fell.mean() + (~said).mean() * (~fell).mean()
        expected[f"pod{suffix}"] = said[fell].mean()
        expected[f"far{suffix}"] = (~fell)[said].mean()
        expected[f"csi{suffix}"] = (said & fell)[said | fell].mean()
        expected[f"hss{suffix}"] = ((said == fell).mean() - chance) / (1 - chance)
    errors = (e - r)[np.abs(e - 10) <= 0.5]
    for suffix, each in {"_10": errors / 2, "_10_direct": errors}.items():
        # In whole numbers: as floats, 0.68 of 75 is just over 51.
        percentile = np.sort(np.abs(each))[(68 * each.size - 1) // 100]
        expected[f"n{suffix}"] = each.size
        expected[f"accuracy{suffix}"] = abs(each.mean())
        expected[f"precision{suffix}"] = np.floor(percentile * 10) / 10 + 0.05
    return expected


def rows(engine, query, **parameters):
    with engine.connect() as connection:
        return [dict(row) for row in connection.execute(text(query), parameters).mappings()]
