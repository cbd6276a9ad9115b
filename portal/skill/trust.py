"""An algorithm's recent score in one region, for a reader who knows no statistics."""

from dataclasses import replace
from datetime import timedelta
from urllib.parse import urlencode

from pydantic import BaseModel, Field
from sqlalchemy import Engine

from db.scores import Scores, Selection, headline_scores, is_simulated
from portal.skill import names

RECENT = timedelta(days=30)
# Ours. With fewer pairs in which the reference has rain, a score is mostly chance.
FEWEST_WET_PAIRS = 100
# Ours. A total within this factor of the reference's is about right.
_ABOUT_RIGHT = 1.2
# Ours. A shorter record is of one or two weather systems.
_SHORT_RECORD = timedelta(days=3)


class Trust(BaseModel):
    has_score: bool = Field(description="False if there are no comparisons, or too few with rain.")
    headline: str
    detail: str
    n: int = Field(description="Pairs of estimate and reference, dry ones included.")
    url: str = Field(description="The same scores on the validation page.")
    reference: str | None = None
    standing: str | None = Field(default=None, description="`measurement` or `satellite estimate`.")
    simulated: bool = False


def wet_pairs(scores: Scores, suffix: str = "") -> int:
    return int(scores["hits" + suffix] + scores["misses" + suffix])


def read_trust(engine: Engine, selection: Selection, *, inches: bool) -> Trust:
    """Against one reference: the best that has enough rain, or else the best."""
    algorithm = selection.algorithm or ""
    simulated = is_simulated(engine, selection.domain, algorithm, selection.period_hours, selection.end)
    found = headline_scores(engine, replace(selection, simulated=simulated))
    if not found:
        return Trust(
            has_score=False,
            headline="No score here yet",
            detail=(
                f"This {names.quantity(selection.period_hours)} was not checked against radar, gauges or another "
                f"satellite estimate in this region in the {RECENT.days} days up to the time shown. "
                "It may be several times too high or too low."
            ),
            n=0,
            url=f"/validation?{urlencode({'domain': selection.domain})}",
            simulated=bool(simulated),
        )
    best = min(
        found,
        key=lambda each: (
            each["simulated"],
            wet_pairs(each) < FEWEST_WET_PAIRS,
            names.reference_rank(each["reference"], each["standing"]),
        ),
    )
    has_score = wet_pairs(best) >= FEWEST_WET_PAIRS
    wet = ("0.04 in" if inches else "1 mm") + ("" if selection.period_hours else "/h")
    headline, detail = _scored(best, wet) if has_score else _too_little(best, wet)
    if best["simulated"]:
        headline = f"Simulated: {headline[0].lower()}{headline[1:]}"
        detail += " The data are simulated, and say nothing of real rain."
    return Trust(
        has_score=has_score,
        headline=headline,
        detail=detail,
        url=_page_url(replace(selection, reference=best["reference"], simulated=best["simulated"])),
        **{name: best[name] for name in ("n", "reference", "standing", "simulated")},
    )


def in_words(scores: Scores, wet: str, suffix: str = "") -> str:
    """What the detection, the false alarm ratio and the volume ratio say. The reference must have rain."""
    if scores["simulated"]:
        where = "Where the made-up rain was"
    elif scores["standing"] == names.MEASUREMENT:
        where = "Where the measured rain was"
    else:
        where = "Where that estimate had"
    caught = f"{where} {wet} or more, the map showed it {_percent(scores['pod' + suffix])} of the time."
    if (far := scores["far" + suffix]) is None:
        alarms = "It never showed that much."
    else:
        alarms = f"Where the map showed that much, it was a false alarm {_percent(far)} of the time."
    ratio = scores["volume_ratio"]
    share = f"{ratio:.1f} times" if ratio > 1 else _percent(ratio)
    return f"{caught} {alarms} In all it gave {share} as much rain."


def _scored(scores: Scores, wet: str) -> tuple[str, str]:
    ratio, is_measured = scores["volume_ratio"], scores["standing"] == names.MEASUREMENT
    amount = "about right in total"
    if not 1 / _ABOUT_RIGHT <= ratio <= _ABOUT_RIGHT:
        amount = ("too " if 0.5 <= ratio <= 2 else "far too ") + ("wet" if ratio > 1 else "dry")
    seen = "the measured rain" if is_measured else "the rain in another satellite estimate"
    seen = "the made-up rain" if scores["simulated"] else seen
    sentences = [f"Checked against {_reference(scores)}.", in_words(scores, wet), _sample(scores)]
    if not is_measured:
        sentences.append("Agreement between two satellite estimates is no proof that either is right.")
    if scores["last"] - scores["first"] < _SHORT_RECORD:
        sentences.append("So short a record is only a rough guide.")
    return f"Caught {_percent(scores['pod'])} of {seen}, and was {amount}", " ".join(sentences)


def _too_little(scores: Scores, wet: str) -> tuple[str, str]:
    return "Too little rain checked here to give a score", (
        f"Checked against {_reference(scores)}. {_sample(scores)} A score needs {FEWEST_WET_PAIRS} with rain, "
        f"which means {wet} or more. The map showed that much in {scores['hits'] + scores['false_alarms']:,}."
    )


def _reference(scores: Scores) -> str:
    return names.reference_title(scores["reference"], scores["standing"])


def _sample(scores: Scores) -> str:
    return (
        f"From {names.counted(scores['n'], 'comparison')} ({wet_pairs(scores):,} with rain) on "
        f"{names.counted(scores['maps'], 'map')}, {names.period(scores['first'], scores['last'])}, "
        f"within {names.region(scores['boxes'])}."
    )


def _percent(share: float) -> str:
    """Rounding never makes some into none, or most into all."""
    return "under 1%" if 0 < share < 0.01 else "over 99%" if 0.99 < share < 1 else f"{share:.0%}"


def _page_url(selection: Selection) -> str:
    fields = vars(selection) | {
        "start": f"{selection.start:%Y-%m-%dT%H:%M}",
        "end": f"{selection.end:%Y-%m-%dT%H:%M}",
        "simulated": str(selection.simulated).lower(),
    }
    return "/validation?" + urlencode({name: value for name, value in fields.items() if value is not None})
