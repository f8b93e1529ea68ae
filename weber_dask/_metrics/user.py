"""A gauge written in NumPy, standing in for compiled routines."""

import ctypes
import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Floats
from .._kernels import callbacks
from .._kernels.callbacks import CURSOR, TAPE, view
from .._kernels.traversal import GRADIENT, SMOOTHING, STIFFNESS
from .metric import Addresses, LinearMetric, Metric, times
from .probing import Pair, PolarShape, estimate_asymmetry, projections_of, rounded_shape, values_of

_NUMBERS_IN_A_CALL = 1 << 16

# The least μ, as a share of ‖z‖/‖F°‖. A projection from farther away loses more digits than it gains.
_LEAST_MU = 1e-9


class UserMetric(LinearMetric):
    """Under a `transform` the gauge is still asked in its own coordinates, and so smoothed in them."""

    asymmetry = np.inf  # Calling the gauge cannot prove a bound on it, so no centre is pruned.
    call_cost = 40_000.0

    def __init__(self, gauge: Pair, shape: PolarShape, scale: Floats | None) -> None:
        super().__init__(shape.rim.shape[1], scale, shape.transform)
        self.gauge, self.shape = gauge, shape
        self.name = type(gauge).__name__
        self.radius = shape.radius
        self.stiffness = float(np.square(self._embedded_slopes(shape.rim)).sum(axis=1).max())
        self._failure = threading.local()

    @property
    def cost(self) -> float:
        return 10 + 3 * self.n_columns

    @property
    def slope_cost(self) -> float:
        return 60 + 15 * self.n_columns

    @cached_property
    def estimated_asymmetry(self) -> float:
        return estimate_asymmetry(self.gauge, self.shape)

    def rounded(self) -> Metric:
        return UserMetric(self.gauge, rounded_shape(self.gauge, self.shape), self.scale)

    def check(self) -> None:
        if error := vars(self._failure).pop("error", None):
            raise error

    def __getstate__(self) -> dict[str, Any]:
        local = ("parameters", "_callbacks", "_taped", "_failure")
        return {name: value for name, value in super().__getstate__().items() if name not in local}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _failure=threading.local())

    def _addresses(self) -> Addresses:
        return Addresses(*callbacks.relay_routines())

    def _parameters(self) -> tuple[int, Floats]:
        made = (
            callbacks.NearestCallback(self._guarded(self._nearest)),
            callbacks.AccumulateCallback(self._guarded(self._accumulate)),
        )
        # Threads may get here together. All must end up with the one pair that stays alive.
        kept = vars(self).setdefault("_callbacks", made)
        return 0, np.array([ctypes.cast(callback, ctypes.c_void_p).value for callback in kept], np.float64)

    def _guarded(self, work: Callable[..., None]) -> Callable[..., None]:
        """No exception can pass through compiled code, so it waits for `check` on the same thread."""

        def callback(finished: Any, attempt: int, parameters: int, *arguments: Any) -> None:
            failure = vars(self._failure)
            try:
                if attempt:
                    raise KeyboardInterrupt
                if not failure:
                    work(*arguments)
            except BaseException as error:
                failure.setdefault("error", error)
            finished[0] = 1

        return callback

    def _own_offsets(self, embedded: Floats) -> Floats:
        return embedded if self.transform is None else times(embedded, self._backward)

    def _embedded_slopes(self, own: Floats) -> Floats:
        return own if self.transform is None else times(own, np.ascontiguousarray(self._backward.T))

    def _nearest(
        self, points: int, n: int, d: int, centers: int, k: int, labels: int, out: int, depth: int
    ) -> None:
        if k == 0:
            view(out, depth, n)[:] = np.inf
            return
        rows, sites = self._own_offsets(view(points, n, d)), self._own_offsets(view(centers, k, d))
        winners, distances = view(labels, n, dtype=np.int32), view(out, depth, n)
        size = max(1, _NUMBERS_IN_A_CALL // (k * d))
        for start in range(0, n, size):
            part = slice(start, start + size)
            # Subtracting long rows is several times faster than broadcasting over a short last axis.
            offsets = sites.ravel() - np.repeat(rows[part], k, axis=0).reshape(-1, k * d)
            table = values_of(self.gauge, offsets.reshape(-1, d)).reshape(-1, k)
            winners[part] = table.argmin(axis=1)
            least = np.arange(len(table)), winners[part]
            distances[0, part] = table[least]
            if depth == 2:
                table[least] = np.inf
                distances[1, part] = table.min(axis=1)

    @cached_property
    def _taped(self) -> Any:
        return callbacks.taped_routine(self.n_columns)

    def _accumulate(self, points: int, n: int, d: int, centers: int, k: int, *rest: Any) -> None:
        """One run of the taped summation records each z and μ, and another adds up NumPy's slopes."""
        parameters = np.zeros(TAPE + n * (2 * d + 1))
        parameters[STIFFNESS] = self.stiffness

        def run() -> Floats:
            parameters[CURSOR] = 0
            sums = np.zeros((k + 1, GRADIENT + d))
            self._taped(parameters.ctypes.data, points, n, d, centers, k, *rest[:-1], sums.ctypes.data)
            return sums

        sums = run()
        tape = parameters[TAPE:].reshape(n, 2 * d + 1)[: int(parameters[CURSOR])]
        if len(tape):
            # This μ smooths away at most as much as the given one would in the embedding.
            shrink = self.stiffness / self.radius**2 if self.transform is not None else 1.0
            slopes = self._slopes(self._own_offsets(tape[:, d:-1]), tape[:, -1] * shrink)
            tape[:, :d] = self._embedded_slopes(slopes)
            sums = run()
            if self.transform is not None:  # The term μ‖v‖²/2 is in the gauge's own coordinates.
                tape[:, :d] = slopes
                sums[:, SMOOTHING] = run()[:, SMOOTHING] * shrink
        view(rest[-1], k + 1, GRADIENT + d)[:] += sums

    def _slopes(self, offsets: Floats, mus: Floats) -> Floats:
        lengths = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
        mus = np.maximum(mus, np.maximum(lengths * (_LEAST_MU / self.radius), 1e-300))
        # A centre on its point has slope 0, whatever a formula that divides by ‖u‖ makes of it.
        apart, slopes = lengths > 0, np.zeros(offsets.shape)
        if apart.all():
            return projections_of(self.gauge, offsets / mus[:, None])
        if apart.any():
            slopes[apart] = projections_of(self.gauge, offsets[apart] / mus[apart, None])
        return slopes
