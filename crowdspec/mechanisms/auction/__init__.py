"""The two auctions of Li and Zhang, and the first-price auction that they are measured against.

"Auction Mechanism Design for Order Allocation and Payment in a Crowdshipping System", online appendix.
"""

from crowdspec.plugin import Mechanism, hookimpl

from .first_price import FirstPrice
from .greedy import Greedy
from .vcg import Vcg


@hookimpl
def crowdspec_mechanisms() -> list[type[Mechanism]]:
    return [Vcg, Greedy, FirstPrice]
