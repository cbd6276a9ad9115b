"""The catalogue's tables. A change to one needs a migration."""

from db.tables.base import Base
from db.tables.calibrations import CalibrationRow, Match, MatchSource
from db.tables.operations import Alert, AlgorithmRow, Failure, LooseFile, Pause, SettledScan, SourceCheck
from db.tables.products import (
    ALL_PRODUCTS,
    LAYERS,
    RAIN,
    SERIES_COLUMNS,
    SLOT_COLUMNS,
    AnyProduct,
    LineageEdge,
    Product,
    SourceFile,
)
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
    "ALL_PRODUCTS",
    "COMPARISON_COLUMNS",
    "LAYERS",
    "RAIN",
    "SCORED_SERIES_COLUMNS",
    "SERIES_COLUMNS",
    "SLOT_COLUMNS",
    "Alert",
    "AlgorithmRow",
    "AnyProduct",
    "Base",
    "CalibrationRow",
    "ComparisonRow",
    "ComparisonSource",
    "DailyTally",
    "Failure",
    "FoldedTallies",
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
