"""All experiments, in independent rounds whose scatter gives the Monte Carlo errors."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from imcp_ros.studies import published
from imcp_ros.studies.baselines import compare_baselines
from imcp_ros.studies.benchmark import ALPHA, HORIZON, SAMPLES, Pool, Row, Table
from imcp_ros.studies.multi_step import QUANTILES, Recursive, compare_methods
from imcp_ros.studies.one_step import SIZES, Rolling, compare_schemes

ROUNDS = 10
SPLITS = 400
"""Calibration sets in a round. One in 26 lands on the cliff and drives the mean radius."""


@dataclass(frozen=True)
class Round:
    """Every experiment once, on data that no other round sees."""

    schemes: Mapping[str, Rolling]
    schemes_at_equal_n: Mapping[str, Rolling]
    methods: Mapping[str, Recursive]
    baselines: Table


def run_rounds(count: int, splits: int, seed: int) -> Iterator[Round]:
    """The first rounds of a seed are the same for any `count`."""
    for sequence in np.random.SeedSequence(seed).spawn(count):
        rng = np.random.default_rng(sequence)
        pool = Pool.simulate(rng)
        inferred, equal = compare_schemes(pool, splits, rng)
        yield Round(inferred, equal, compare_methods(pool, splits, rng), compare_baselines(rng))


def summarise(rounds: Sequence[Round]) -> dict[str, Any]:
    """The tables. Each row has its figures, their standard `errors`, and the `published` ones."""
    table3 = _table([_rows(r.schemes) for r in rounds], published.TABLE3)
    equal_n = _table([_rows(r.schemes_at_equal_n) for r in rounds], {})
    table4 = _table([_rows(r.methods) for r in rounds], published.TABLE4)
    for name, size in SIZES.items():
        for row, n in ((table3[name], size), (equal_n[name], SAMPLES)):
            row.update(n=n, gap=abs(row["coverage"] - (1 - ALPHA)))
            row["errors"]["gap"] = row["errors"]["coverage"]
    for name, quantiles in QUANTILES.items():
        table4[name]["quantiles"] = quantiles
    quantile = np.concatenate([r.schemes["independent_invariant"].quantiles for r in rounds])
    return {
        "alpha": ALPHA,
        "horizon": HORIZON,
        "rounds": len(rounds),
        "splits": len(quantile),
        "cliff_share": float(np.mean(quantile > 10 * np.median(quantile))),
        "median_quantile": float(np.median(quantile)),
        "table3": table3,
        "table3_equal_n": equal_n,
        "table4": table4,
        "table1": _table([r.baselines for r in rounds], {}),
    }


def _rows(results: Mapping[str, Rolling | Recursive]) -> Table:
    return {name: result.row() for name, result in results.items()}


def _table(rounds: Sequence[Table], paper: Table) -> dict[str, dict[str, Any]]:
    return {
        name: {**_estimate([table[name] for table in rounds]), "published": paper.get(name)}
        for name in rounds[0]
    }


def _estimate(rows: Sequence[Row]) -> dict[str, Any]:
    columns = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    errors = {key: float(c.std(ddof=1)) / math.sqrt(len(c)) for key, c in columns.items()}
    return {**{key: float(c.mean()) for key, c in columns.items()}, "errors": errors}
