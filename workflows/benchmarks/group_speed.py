#!/usr/bin/env python3
"""Time `fit_groups` beside a loop of single fits, on points whose groups are mixed through the rows."""

import argparse
import time

import numpy as np

from weber_dask import WeberClustering, fit_groups


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--groups", type=int, default=1000)
    parser.add_argument(
        "--looped", type=int, default=50, help="how many of the groups the loop fits (default: 50)"
    )
    parser.add_argument("--quick", action="store_true", help="a smoke test of a few seconds")
    options = parser.parse_args()
    n_rows, n_groups, n_looped = (
        (6000, 6, 2) if options.quick else (options.rows, options.groups, options.looped)
    )
    rng = np.random.default_rng(0)
    keys, towns = rng.integers(n_groups, size=n_rows), rng.uniform(0, 100, (n_groups, 12, 2))
    points = towns[keys, rng.integers(12, size=n_rows)] + rng.normal(0, 6, (n_rows, 2))
    WeberClustering(5, random_state=0).fit(points[:2000])  # Loads the kernels.

    began = time.perf_counter()
    models = fit_groups(points, keys, n_clusters=5, random_state=0)
    together, began = time.perf_counter() - began, time.perf_counter()
    alone = [WeberClustering(5, random_state=0).fit(points[keys == key]) for key in range(n_looped)]
    looped = (time.perf_counter() - began) * n_groups / n_looped
    excess = sum(models[key].objective_ for key in range(n_looped)) / sum(own.objective_ for own in alone) - 1
    print(
        f"{n_rows:,} rows in {n_groups:,} groups: {together:.1f} s, {models[0].n_passes_} pass over the input"
    )
    print(
        f"A loop, projected from {n_looped} groups: {looped:.1f} s, or {looped / together:.1f} times as long"
    )
    print(f"Cost beside the loop, on those groups: {excess:+.4%}")


if __name__ == "__main__":
    main()
