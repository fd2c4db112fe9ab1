"""Random markets in the style of each paper's experiments. What a paper leaves open is said to be ours."""

from crowdspec.recipes.auction import AuctionRecipe
from crowdspec.recipes.base import Recipe
from crowdspec.recipes.day import DayRecipe
from crowdspec.recipes.equilibrium import EquilibriumRecipe
from crowdspec.recipes.offers import OffersRecipe
from crowdspec.recipes.posted_price import PostedPriceRecipe
from crowdspec.recipes.tariff import TariffRecipe

_ALL = (AuctionRecipe, TariffRecipe, OffersRecipe, PostedPriceRecipe, EquilibriumRecipe, DayRecipe)
RECIPES: dict[str, type[Recipe]] = {recipe.model_fields["style"].default: recipe for recipe in _ALL}
