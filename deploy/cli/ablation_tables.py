"""The results of `hydroest ablate`, as facts for JSON and as tables."""

from typing import Any

from hecore.ablation.runs import ALL_OFF, ALL_ON, RUNS, Comparison
from hecore.formats.rain import ReferenceClass
from hecore.validation.scores import scores_of

_COLUMNS = {
    "correlation": "correlation",
    "volume_ratio": "volume ratio",
    "rmse": "RMSE",
    "hss": "HSS",
    "accuracy_10": "accuracy",
    "precision_10": "precision",
}
_LEGEND = (
    "In brackets: the change from all on. RMSE is in mm/h, and HSS is at 1 mm/h.\n"
    "Accuracy and precision, in mm/h, are of each run's own n_10 estimates near 10 mm/h."
)


def facts_of(comparison: Comparison) -> dict[str, Any]:
    """An adjustment that could not be applied has no scores. One that the algorithm lacks has no row."""
    all_on = scores_of(comparison.sums[ALL_ON])
    runs: list[dict[str, Any]] = [{"run": ALL_ON, "scores": all_on}]
    for run in RUNS[1:]:
        applied = max(comparison.applied.values(), default=0) if run == ALL_OFF else comparison.applied[run]
        if not applied and run not in comparison.obstacles:
            continue
        scores = scores_of(comparison.sums[run]) if applied else None
        facts: dict[str, Any] = {"scores": scores, "change": scores and _change(all_on, scores)}
        if run != ALL_OFF:
            obstacle = " or ".join(sorted(comparison.obstacles.get(run, ()))) or None
            facts |= {"scans_applied": applied, "obstacle": obstacle}
        runs.append({"run": run if run == ALL_OFF else f"without {run}", **facts})
    for run, hindrance in comparison.alternatives.items():
        scores = None if hindrance else scores_of(comparison.sums[run])
        runs.append(
            {
                "run": run,
                "scores": scores,
                "change": scores and _change(all_on, scores),
                "obstacle": hindrance,
            }
        )
    return {
        "reference": comparison.reference,
        "standing": comparison.standing,
        "simulated": comparison.simulated,
        "scans": comparison.scans,
        "n": all_on["n"],
        "moisture": dict(comparison.moisture),
        "runs": runs,
    }


def _change(before: dict[str, Any], after: dict[str, Any]) -> dict[str, float | None]:
    names = (*_COLUMNS, "bias", "mae", "pod", "far", "csi")
    return {
        name: None if None in (before[name], after[name]) else after[name] - before[name] for name in names
    }


def text_of(result: dict[str, Any], title: str) -> str:
    tables = [_table_of(facts, title, result["scans"]) for facts in result["references"]]
    return "\n\n".join([*tables, *filter(None, [result.get("calibration")]), _LEGEND])


def _table_of(facts: dict[str, Any], title: str, scans: int) -> str:
    moisture = ", ".join(f"{origin} in {count}" for origin, count in facts["moisture"].items())
    lines = [
        f"{title} against {facts['reference']}: {facts['n']:,} pairs, "
        f"from {facts['scans']} of {scans} scans (moisture: {moisture})"
    ]
    if facts["simulated"]:
        lines.append("SIMULATED data: these scores say nothing of real skill.")
    if facts["standing"] is ReferenceClass.SATELLITE:
        lines.append("The reference is a satellite estimate, not truth.")
    header = "".join(f"{heading:<16}" for heading in _COLUMNS.values())
    lines.append(f"{'':<19}{header}n_10")
    return "\n".join([*lines, *(_row_of(run, facts["scans"]) for run in facts["runs"])])


def _row_of(run: dict[str, Any], scans: int) -> str:
    if run["scores"] is None:
        return f"{run['run']:<19}could not be applied: {run['obstacle']}"
    row = f"{run['run']:<19}"
    for name in _COLUMNS:
        score, change = run["scores"][name], run.get("change", {}).get(name)
        digits = 3 if name in ("correlation", "hss") else 2
        cell = "undefined" if score is None else f"{score:.{digits}f}"
        row += f"{cell if change is None else f'{cell} ({change:+z.{digits}f})':<15} "
    row += f"{run['scores']['n_10']:,}"
    if "change" in run and not any(run["change"].values()):
        row += "  applied, and changed nothing here"
    if run.get("obstacle"):
        row += f"  (applied in {run['scans_applied']} of {scans} scans; in the rest, {run['obstacle']})"
    return row
