"""The vector logarithm and exponential behind the ℓp norms."""

import numba
import numpy as np

from weber_dask._kernels.lanes import exp2, exp2_parts, log2


@numba.njit
def evaluated(x):
    return exp2(x), exp2_parts(x)[1], log2(abs(x))


def test_they_reach_the_precision_of_a_double():
    random = np.random.default_rng(0)
    x = np.concatenate(
        [random.uniform(-999, 999, 500), 1 + random.normal(size=500) * np.geomspace(1e-15, 1, 500)]
    )
    tiny = np.geomspace(1e-290, 0.49, 500) * random.choice([-1, 1], 500)
    power, _, logarithm = np.transpose([evaluated(number) for number in x])
    np.testing.assert_allclose(power, np.exp2(x), rtol=5e-16)
    np.testing.assert_allclose(logarithm, np.log2(np.abs(x)), rtol=1e-15)
    np.testing.assert_allclose(
        [evaluated(number)[1] for number in tiny], np.expm1(tiny * np.log(2)), rtol=1e-15
    )
