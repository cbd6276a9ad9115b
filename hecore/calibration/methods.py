"""The table of ways to calibrate. Commands and flows carry whatever is named here."""

from hecore.algorithms.hydro_estimator import method as he
from hecore.algorithms.regional import method as regional
from hecore.algorithms.scampr import method as scampr
from hecore.algorithms.timelag import method as timelag
from hecore.calibration.method import Method
from hecore.errors import InputError

METHODS: dict[str, Method] = {
    method.name: method for method in (scampr.METHOD, timelag.METHOD, regional.METHOD, he.METHOD)
}


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise InputError(f"there is no way to calibrate {name!r}: choose from {', '.join(METHODS)}")
    return METHODS[name]
