import numpy as np
import pytest

from crowdspec.mechanisms.equilibrium.master import clear
from crowdspec.mechanisms.equilibrium.quotas import bundle_quotas, largest_remainder
from tests.mechanisms.equilibrium.markets import bundle_shares, random_market


def test_the_largest_remainders_get_the_spare_units():
    counts = largest_remainder(np.array([10, 1]), np.array([[0.26, 0.37, 0.37, 0], [0.2, 0.4, 0.4, 0]]))
    assert counts.tolist() == [[2, 4, 4, 0], [0, 1, 0, 0]]


@pytest.mark.parametrize("seed", range(8))
def test_quotas_fit_the_group_and_stay_near_the_fluid_shares(seed):
    market = random_market(seed, shippers=9000, drivers=9000, groups=8, depth=1 + seed % 3, mixed=seed > 2)
    fluid = clear(market).fluid
    quotas = bundle_quotas(fluid)
    for group, size in enumerate(market.drivers.size):
        rows = np.flatnonzero(quotas.group == group)
        limits = {tuple(kind for kind in quotas.paths[row] if kind >= 0): quotas.limit[row] for row in rows}
        paths, shares, _ = bundle_shares(market, fluid.prices, group)
        assert len(limits) == len(rows)
        assert sum(limits.values()) <= size
        assert set(limits) <= {path for path, share in zip(paths, shares, strict=True) if share > 0}
        # Each level of the tree rounds by less than one driver.
        assert all(abs(limits.get(p, 0) - size * share) < len(p) + 1 for p, share in zip(paths, shares, strict=True))
