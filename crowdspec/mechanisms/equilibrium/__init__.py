"""The two-sided market of Oyama and Akamatsu.

From "A market-based efficient matching mechanism for crowdsourced delivery systems with demand/supply elasticities".
"""

from crowdspec.plugin import Mechanism, hookimpl

from .mechanism import Equilibrium


@hookimpl
def crowdspec_mechanisms() -> list[type[Mechanism]]:
    return [Equilibrium]
