"""The fixed tariffs of Zhen et al., "Crowdsourcing mode evaluation for parcel delivery service platforms"."""

from crowdspec.mechanisms.tariff.assign import Assign
from crowdspec.mechanisms.tariff.grab import Grab
from crowdspec.plugin import Mechanism, hookimpl


@hookimpl
def crowdspec_mechanisms() -> list[type[Mechanism]]:
    return [Assign, Grab]
