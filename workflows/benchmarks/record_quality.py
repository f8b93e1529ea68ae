"""Costs on public instances, beside the best known values, scikit-learn's `KMeans` and FasterPAM."""

from statistics import fmean
from typing import Any, NamedTuple

from contenders import cost, faster_pam, ours, scikit_learn, warm_up
from measuring import Lines, Options, counted, duration, heading, interleaved, row
from point_sets import Known, best_known, read_instance


class Result(NamedTuple):
    costs: list[float]
    gaps: list[float]
    """In per cent of the known value."""
    times: list[float]

    def __str__(self) -> str:
        return f"{fmean(self.gaps):+.3f}% in {duration(fmean(self.times))}"


def solved(options: Options, known: Known, seeds: int, peer_seeds: int = 0, **settings: Any) -> list[Result]:
    """Our result, then those of `KMeans` and FasterPAM if they are given seeds."""
    points, metric = read_instance(options.data, known.data), known.metric
    if options.quick:
        points, settings = points[:700], settings | {"effort": 0.01}
    else:
        warm_up(points.shape[1], metric)
        for peer in (scikit_learn, faster_pam):
            peer(points[:20], 2)(0)
    if settings.pop("discrete", False):
        settings["candidates"] = points
        ours(points[:20], 2, candidates=points[:20], effort=0.01)(0)  # Swaps have kernels of their own.
    fit = ours(points, "auto" if known.penalty else known.k, penalty=known.penalty, metric=metric, **settings)
    runners = [(lambda seed: fit(seed).cluster_centers_, seeds)]
    if peer_seeds:
        peers = scikit_learn(points, known.k, n_init=10), faster_pam(points, known.k, metric)
        runners += [(peer, peer_seeds) for peer in peers]
    results = []
    for runs in interleaved(*runners):
        costs = [cost(points, c, metric) + (known.penalty or 0) * len(c) for c in runs.results]
        results.append(Result(costs, [100 * (value / known.value - 1) for value in costs], runs.times))
    return results


def cases(options: Options, *names: str) -> list[Known]:
    known = best_known(options.data, *names)
    return known[: len(names)] if options.quick else known


def method(seeds: int, peer_seeds: int) -> str:
    return (
        f"Gaps to the known value, and times, are means over {counted(seeds, 'seed')} "
        f"({peer_seeds} for the peers). `KMeans` has ten starts. SciPy recomputes each cost from the centres."
    )


def columns(*first: str) -> str:
    return heading(*first, "known", "weber-dask", "worst seed", "`KMeans`", "FasterPAM")


def cells(known: Known, results: list[Result]) -> list[object]:
    return [f"{known.value:,.2f}", results[0], f"{max(results[0].gaps):+.3f}%", *results[1:]]


def p654(options: Options) -> Lines:
    """p654 against the records"""
    yield method(options.seeds, options.seeds)
    yield columns("k")
    gaps, times = [], []
    for known in cases(options, "p654"):
        results = solved(options, known, options.seeds, options.seeds)
        gaps += results[0].gaps
        times += results[0].times
        yield row(known.k, *cells(known, results))
    yield heading(f"over all {len(gaps)} runs", "measured")
    yield row("mean gap", f"{fmean(gaps):.4f}%")
    yield row("worst gap", f"{max(gaps):.4f}%")
    yield row("longest time", f"{max(times):.2f} s")


def thorough(options: Options) -> Lines:
    """With `effort=10`"""
    yield f"The worst of {counted(options.slow_runs, 'seed')}. A gap of at most 10⁻⁶ matches a record."
    yield heading("instance", "k", "known", "cost", "gap", "time")
    for known in cases(options, "p654") + cases(options, "pcb3038"):
        [us] = solved(options, known, options.slow_runs, effort=10)
        worst, gap = max(us.costs), max(us.gaps) / 100
        figures = f"{known.value:,.2f}", f"{worst:,.2f}", f"{gap:+.1e}", duration(max(us.times))
        yield row(known.data, known.k, *figures)


def larger(options: Options) -> Lines:
    """Larger instances against the discrete optimum"""
    yield method(options.seeds, options.slow_runs)
    yield columns("instance", "k")
    for known in cases(options, "pcb3038") + cases(options, "usa13509"):
        results = solved(options, known, options.seeds, options.slow_runs)
        yield row(known.data, known.k, *cells(known, results))


def uci(options: Options) -> Lines:
    """Iris, Wine and Glass, z-scored"""
    yield (
        f"Means over {counted(options.seeds, 'seed')} ({options.slow_runs} for the peers), whose costs are "
        "given over ours. `KMeans` has ten starts. With a penalty we choose k, and the peers are told it."
    )
    yield heading("data", "metric", "case", "our cost", "our time", "`KMeans`", "FasterPAM")
    for known in cases(options, "iris", "wine", "glass"):
        us, *peers = solved(options, known, options.seeds, options.slow_runs)
        case = f"penalty {known.penalty:g}" if known.penalty else f"k = {known.k}"
        own = fmean(us.costs)
        beside = (f"{fmean(peer.costs) / own - 1:+.3%} in {duration(fmean(peer.times))}" for peer in peers)
        yield row(known.data, known.metric, case, f"{own:,.2f}", duration(fmean(us.times)), *beside)


def candidates(options: Options) -> Lines:
    """rl1304 with its own points as candidates"""
    yield method(options.seeds, options.seeds) + " The known optimum has each distance rounded down."
    yield columns("k")
    for known in cases(options, "rl1304"):
        results = solved(options, known, options.seeds, options.seeds, discrete=True)
        yield row(known.k, *cells(known, results))
