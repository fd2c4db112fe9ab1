"""The two auctions of Li and Zhang.

"Auction Mechanism Design for Order Allocation and Payment in a Crowdshipping System", online appendix.
"""

from crowdspec.hookspecs import hookimpl
from crowdspec.mechanisms.auction.greedy import Greedy
from crowdspec.mechanisms.auction.vcg import Vcg
from crowdspec.mechanisms.base import Mechanism


@hookimpl
def crowdspec_mechanisms() -> list[type[Mechanism]]:
    return [Vcg, Greedy]
