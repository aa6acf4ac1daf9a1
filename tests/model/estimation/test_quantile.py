import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from allocator.model.estimation.quantile import chi_square_sum_quantile
from tests.model.markets import examples

CONFIDENCES = [0.5, 0.9, 0.95, 0.999, 1 - 1e-9]


def assert_is_quantile(x, survival, confidence):
    assert survival(x * (1 - 1e-8)) > 1 - confidence > survival(x * (1 + 1e-8))


@pytest.mark.parametrize("confidence", CONFIDENCES)
@pytest.mark.parametrize("d", [1, 2, 3, 10, 100, 5000])
def test_equal_weights_give_the_chi_square_quantile(d, confidence):
    expected = 3e-5 * stats.chi2.isf(1 - confidence, d)
    assert chi_square_sum_quantile(np.full(d, 3e-5), confidence) == pytest.approx(expected, 1e-9)


@examples(60)
@given(st.integers(1, 6), st.floats(1.5, 1e4), st.sampled_from(CONFIDENCES))
def test_paired_weights_give_a_sum_of_exponentials(pairs, ratio, confidence):
    weights = ratio ** -np.arange(pairs, dtype=float)
    shares = [np.prod([a / (a - b) for b in weights if b != a]) for a in weights]
    x = chi_square_sum_quantile(np.repeat(weights, 2), confidence)
    assert_is_quantile(x, lambda x: shares @ np.exp(-x / (2 * weights)), confidence)


@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.999])
@pytest.mark.parametrize(("many", "small"), [(1, 0.3), (99, 0.02), (3000, 1e-3), (3000, 0.05)])
def test_one_large_weight_among_many_small(many, small, confidence):
    def survival(x):
        def beyond(z):
            return 2 * stats.norm.pdf(z) * stats.chi2.sf((x - z * z) / small, many)

        inside = integrate.quad(beyond, 0, np.sqrt(x), epsabs=1e-14, epsrel=1e-12, limit=200)[0]
        return inside + stats.chi2.sf(x, 1)

    x = chi_square_sum_quantile(np.r_[1, np.full(many, small)], confidence)
    assert_is_quantile(x, survival, confidence)


def test_the_null_eigenvalues_of_a_deficient_rank_count_for_nothing():
    spectrum = np.r_[np.linspace(-1e-17, 1e-17, 400), 2, 2]
    assert chi_square_sum_quantile(spectrum, 0.95) == pytest.approx(-4 * np.log(0.05), 1e-9)
    assert chi_square_sum_quantile(np.zeros(3), 0.95) == 0
