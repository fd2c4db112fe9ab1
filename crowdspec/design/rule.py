"""What a rule is."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING

from crowdspec.base.options import Component
from crowdspec.market.market import Market

if TYPE_CHECKING:
    import linopy


class Rule(Component):
    """The options of one `[[rules]]` entry, and what it adds to the model."""

    @abstractmethod
    def apply(self, model: linopy.Model, market: Market) -> None:
        """Add constraints, variables or terms of the objective to a model like the one that `crowdspec.model` gives.

        Raise `InputError` to refuse the market.
        """
