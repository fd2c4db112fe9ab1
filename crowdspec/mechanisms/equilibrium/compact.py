"""The compact formulation: one program with a variable for each agent and leg (Oyama and Akamatsu, appendix F)."""

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from crowdspec.plugin import Floats, new_model

from .bids import BidProfile
from .data import TwoSided


def compact_model(market: TwoSided, bids: BidProfile, *, whole: bool) -> linopy.Model:
    """Maximises the surplus. With `whole` false, it is the LP whose value `exact` reports as its bound."""
    drivers, (windows, types) = market.drivers, market.shape
    sizes = {
        "driver": len(drivers.group),
        "shipper": len(bids.values),
        "window": windows,
        "type": types,
        "after": types,
    }
    costs = bids.leg_costs(np.arange(len(drivers.group)), np.arange(drivers.legs))

    def labelled(values: np.ndarray, *dims: str) -> xr.DataArray:
        return xr.DataArray(values, [pd.RangeIndex(sizes[dim], name=dim) for dim in dims])

    with new_model() as model:
        terms = []

        def choose(name: str, utility: Floats, *dims: str) -> linopy.Variable:
            possible = np.isfinite(utility)
            chosen = model.add_variables(0, labelled(possible * 1.0, *dims), name=name, integer=whole)
            terms.append((chosen * labelled(np.where(possible, utility, 0), *dims)).sum())
            return chosen

        send = choose("send", bids.values, "shipper", "window")
        model.add_constraints(send.sum("window") <= 1, name="one_window")
        arriving = [choose("first", -costs[:, :types], "driver", "type").to_linexpr()]
        model.add_constraints(arriving[0].sum("type") <= 1, name="one_bundle")
        for stage in range(1, drivers.depth + 1):
            leaving = choose(f"stop_{stage}", -costs[:, types : 2 * types], "driver", "type").to_linexpr()
            if stage < drivers.depth:
                allowed = (stage < drivers.max_tasks[drivers.group])[:, None]
                utility = np.where(allowed, -costs[:, 2 * types :], -np.inf).reshape(-1, types, types)
                link = choose(f"link_{stage}", utility, "driver", "after", "type")
                leaving += link.sum("type").rename(after="type")
                arriving.append(link.sum("after"))
            model.add_constraints(arriving[stage - 1] - leaving == 0, name=f"flow_{stage}")
        carried = linopy.merge(arriving)
        for window in range(windows):
            supply = carried.where(labelled(market.driver_window == window, "driver")).sum("driver")
            of_type = labelled(market.shipper_type[:, None] == np.arange(types), "shipper", "type")
            demand = (send.sel(window=window, drop=True) * of_type.astype(float)).sum("shipper")
            model.add_constraints(demand - supply <= 0, name=f"supply_{window}")
        model.add_objective(sum(terms[1:], terms[0]), sense="max")
    return model
