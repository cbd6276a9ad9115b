"""The catalogue's tables. A change to one needs a migration."""

from db.tables.base import Base
from db.tables.calibrations import CalibrationRow, Match, MatchSource
from db.tables.operations import Alert, Failure, LooseFile, Pause, SettledScan, SourceCheck
from db.tables.products import LAYER_COLUMNS, SLOT_COLUMNS, Layer, LineageEdge, Product, SourceFile
from db.tables.validation import (
    COMPARISON_COLUMNS,
    SCORED_SERIES_COLUMNS,
    ComparisonRow,
    ComparisonSource,
    DailyTally,
    FoldedTallies,
    TallyRow,
)

__all__ = [
    "COMPARISON_COLUMNS",
    "LAYER_COLUMNS",
    "SCORED_SERIES_COLUMNS",
    "SLOT_COLUMNS",
    "Alert",
    "Base",
    "CalibrationRow",
    "ComparisonRow",
    "ComparisonSource",
    "DailyTally",
    "Failure",
    "FoldedTallies",
    "Layer",
    "LineageEdge",
    "LooseFile",
    "Match",
    "MatchSource",
    "Pause",
    "Product",
    "SettledScan",
    "SourceCheck",
    "SourceFile",
    "TallyRow",
]
