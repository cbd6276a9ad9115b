"""What both kinds of cut say of themselves."""

from portal.exports.selection import Selection
from portal.labels import CAUTION, stamp
from portal.redaction import public_text


def provenance(selection: Selection) -> dict[str, str]:
    products = selection.products

    def listed(name: str) -> str:
        return ", ".join(sorted({str(each.parameters[name]) for each in products if name in each.parameters}))

    facts = {
        "title": selection.title,
        "domain": products[0].domain,
        "algorithm": products[0].algorithm,
        "period_hours": str(products[0].period_hours),
        "simulated": str(selection.simulated).lower(),
        **{name: listed(name) for name in ("platform", "algorithm_version", "calibration")},
        "code_version": ", ".join(sorted({product.code_version for product in products})),
        "time_coverage_start": stamp(products[0].start_time),
        "time_coverage_end": stamp(products[-1].end_time),
        "comment": f"{CAUTION} The products' own cells, not resampled. NaN is no data, and 0 is no rain.",
    }
    if products[0].period_hours:
        facts["comment"] += " The quality layer says how much of each total's period was observed."
    if products[0].period_hours > 1:
        facts["comment"] += " The periods of these totals may overlap: do not add them up."
    return {name: public_text(fact) for name, fact in facts.items() if fact}
