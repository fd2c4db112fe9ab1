"""The choice of margins on its own, where it is cheap to try many degenerate cases."""

import numpy as np
import pytest
from scipy.optimize import linprog

from crowdspec.plugin import Run
from crowdspec_core_pricing.selection import select_margins


def random_limits(seed):
    draw = np.random.default_rng(seed)
    size = draw.integers(2, 25)
    vcg = draw.integers(0, 5, size).astype(float) if seed % 2 else 10 ** draw.uniform(-2, 3, size)
    groups = [tuple(np.flatnonzero(draw.random(size) < draw.random()).tolist()) for _ in range(draw.integers(1, 40))]
    shares = draw.choice([0, 0.5, 0.5, 0.75, 0.75, 1], len(groups)) if seed % 3 else draw.uniform(0.5, 1, len(groups))
    return vcg, {group: share * vcg[list(group)].sum() for group, share in zip(groups, shares, strict=True)}


def check(seed, run):
    vcg, limits = random_limits(seed)
    margins = select_margins(vcg, limits, run)
    rows, room = np.array([np.isin(range(len(vcg)), group) for group in limits], float), np.array([*limits.values()])
    bounds, ones, towards = [(0, most) for most in vcg], np.ones(len(vcg)), vcg - margins
    assert (rows @ margins <= room + 1e-8).all()
    most = -linprog(-ones, rows, room, bounds=bounds).fun
    assert margins.sum() == pytest.approx(most, abs=1e-7)
    assert -linprog(-towards, rows, room, [ones], [most], bounds).fun == pytest.approx(towards @ margins, abs=1e-6)


def test_margins_meet_the_conditions_of_an_optimum():
    run = Run()
    for seed in range(60):
        check(seed, run)
