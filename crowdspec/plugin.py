"""Everything that a plugin may import. docs/plugins.md shows how the pieces fit."""

from crowdspec.acceptance.base import Acceptance, ReservationPay
from crowdspec.base.arrays import Ragged
from crowdspec.base.errors import InputError, NoSolutionError, Problems
from crowdspec.base.files import Files
from crowdspec.bundles.bidding import Bidding
from crowdspec.bundles.listing import list_bundles
from crowdspec.bundles.routing import RouteOracle, Routes, RoutingProblem
from crowdspec.hookspecs import hookimpl
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market, Needs
from crowdspec.mechanisms.base import Mechanism
from crowdspec.mechanisms.clarke import Pivots, clarke_pivots
from crowdspec.mechanisms.games import Game, Lie, Report, Share
from crowdspec.mechanisms.sealed_bids import Auction, budget_claim
from crowdspec.outcome.allocation import Allocation, Claim, Objective, Realised
from crowdspec.packing.engine import pack
from crowdspec.packing.problem import Packed, Packing, is_unconstrained
from crowdspec.run import Run
from crowdspec.tables.source import FileFormat, SourceData
from crowdspec.travel.base import Places, TabulatedTravel, Travel, TravelOracle, TravelRequest

__all__ = [
    "Acceptance",
    "Allocation",
    "Auction",
    "Bidding",
    "Bundles",
    "Claim",
    "FileFormat",
    "Files",
    "Game",
    "InputError",
    "Lie",
    "Market",
    "Mechanism",
    "Needs",
    "NoSolutionError",
    "Objective",
    "Packed",
    "Packing",
    "Pivots",
    "Places",
    "Problems",
    "Ragged",
    "Realised",
    "Report",
    "ReservationPay",
    "RouteOracle",
    "Routes",
    "RoutingProblem",
    "Run",
    "Share",
    "SourceData",
    "TabulatedTravel",
    "Travel",
    "TravelOracle",
    "TravelRequest",
    "budget_claim",
    "clarke_pivots",
    "hookimpl",
    "is_unconstrained",
    "list_bundles",
    "pack",
]
