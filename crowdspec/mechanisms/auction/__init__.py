"""The two auctions of Li and Zhang.

"Auction Mechanism Design for Order Allocation and Payment in a Crowdshipping System", online appendix.
"""

from crowdspec.design.mechanism import Mechanism
from crowdspec.hookspecs import hookimpl
from crowdspec.mechanisms.auction.greedy import Greedy
from crowdspec.mechanisms.auction.vcg import Vcg


@hookimpl
def crowdspec_mechanisms() -> list[type[Mechanism]]:
    return [Vcg, Greedy]
