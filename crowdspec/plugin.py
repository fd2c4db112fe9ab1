"""Everything that a plugin may import, and all that the built-in mechanisms do. docs/plugins.md shows how it fits."""

from crowdspec.acceptance.base import Acceptance, ReservationPay
from crowdspec.acceptance.bound import PayBound
from crowdspec.base.arrays import Bools, Floats, Ints, Ragged, Texts
from crowdspec.base.docs import documented
from crowdspec.base.errors import InputError, NoSolutionError, Problems, did_you_mean, listed
from crowdspec.base.files import Files
from crowdspec.base.jit import kernel
from crowdspec.base.options import NonNegative, Number
from crowdspec.design.auction import Auction, budget_claim
from crowdspec.design.bidding import Bidding
from crowdspec.design.clarke import Pivots, clarke_pivots
from crowdspec.design.games import Game, Lie, Report, Share
from crowdspec.design.mechanism import Mechanism
from crowdspec.design.property import Breach, Property
from crowdspec.design.rule import Rule
from crowdspec.hookspecs import hookimpl
from crowdspec.market.bundles import Bundles
from crowdspec.market.columns import Columns, Ids
from crowdspec.market.linear import Envelope, Linear
from crowdspec.market.market import Market, Needs
from crowdspec.market.prices import ShadowPrices
from crowdspec.optimise.modelling import new_model
from crowdspec.optimise.solution import MatrixSolution, ModelSolution, solve_matrix, solve_model
from crowdspec.outcome.allocation import Allocation, Claim, Objective, Realised
from crowdspec.outcome.rows import routes_of
from crowdspec.outcome.summary import work_figures
from crowdspec.packing.engine import pack
from crowdspec.packing.export import packing_model
from crowdspec.packing.problem import Packed, Packing, added_rules, is_unconstrained
from crowdspec.packing.reasons import Reason
from crowdspec.packing.scan import Turns
from crowdspec.packing.selection import select
from crowdspec.packing.valuation import Selection, Valuation
from crowdspec.routing.delay import delay_cost
from crowdspec.routing.evaluator import Timetable, drive
from crowdspec.routing.listing import Listing, list_bundles
from crowdspec.routing.problem import RouteOracle, Routes, RoutingProblem
from crowdspec.run import Run
from crowdspec.spec.sections import TableSource
from crowdspec.tables.source import FileFormat, SourceData
from crowdspec.tables.table import Table
from crowdspec.travel.base import Places, TabulatedTravel, Travel, TravelOracle, TravelRequest
from crowdspec.travel.coordinates import CoordinateTravel

__all__ = [
    "Acceptance",
    "Allocation",
    "Auction",
    "Bidding",
    "Bools",
    "Breach",
    "Bundles",
    "Claim",
    "Columns",
    "CoordinateTravel",
    "Envelope",
    "FileFormat",
    "Files",
    "Floats",
    "Game",
    "Ids",
    "InputError",
    "Ints",
    "Lie",
    "Linear",
    "Market",
    "MatrixSolution",
    "Mechanism",
    "ModelSolution",
    "Needs",
    "NoSolutionError",
    "NonNegative",
    "Number",
    "Objective",
    "Packed",
    "Packing",
    "PayBound",
    "Pivots",
    "Places",
    "Problems",
    "Property",
    "Ragged",
    "Realised",
    "Reason",
    "Report",
    "ReservationPay",
    "RouteOracle",
    "Routes",
    "RoutingProblem",
    "Rule",
    "Run",
    "Selection",
    "ShadowPrices",
    "Share",
    "SourceData",
    "Table",
    "TableSource",
    "TabulatedTravel",
    "Texts",
    "Timetable",
    "Travel",
    "TravelOracle",
    "TravelRequest",
    "Valuation",
    "added_rules",
    "budget_claim",
    "clarke_pivots",
    "delay_cost",
    "did_you_mean",
    "drive",
    "hookimpl",
    "is_unconstrained",
    "kernel",
    "list_bundles",
    "listed",
    "new_model",
    "pack",
    "packing_model",
    "routes_of",
    "select",
    "solve_matrix",
    "solve_model",
    "work_figures",
]

for _public in [*(globals()[name] for name in __all__), Listing, Turns]:
    documented(_public)
