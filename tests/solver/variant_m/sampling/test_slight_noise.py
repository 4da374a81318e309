"""The table of differences shows slight noise, and takes nothing else for it."""

from types import SimpleNamespace

import numpy as np
import pytest
from sample_problems import T, gaps

from psbench.solver.variant_m.sampling.functions import Sample
from psbench.solver.variant_m.sampling.noise import slight_noise

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def shows_slight_noise(residuals, scale):
    functions = SimpleNamespace(
        n=3,
        measured_count=len(T),
        objective=slice(None),
        inwards=np.ones_like,
        sample=lambda x: Sample(x, residuals(x)),
    )
    here = functions.sample(np.array([1, 4, 0.7]))
    return slight_noise(functions, here, np.full(3, scale), np.random.default_rng(0)).any()


@pytest.mark.parametrize("scale", [1e-2, 1, 10])
@pytest.mark.parametrize("size", [0, 1e-6])
def test_slight_noise_is_shown_only_where_there_is_some_whatever_the_scale(scale, size):
    noise, deviation = np.random.default_rng(0).normal, size * scale
    assert shows_slight_noise(lambda x: gaps(x) + noise(0, deviation, len(T)), scale) == (size > 0)


def test_rare_jumps_are_slight_noise():
    assert shows_slight_noise(lambda x: gaps(x) + 1e-6 * np.floor(30 * x[1] + T), 1)


@pytest.mark.parametrize("frequency", [1, 3, 10, 30, 100, 300])
def test_the_waves_of_a_smooth_model_are_no_slight_noise(frequency):
    assert not shows_slight_noise(lambda x: np.sin(frequency * x[0] * (1 + T / 8) + T), 1)


def test_slight_noise_is_shown_although_most_residuals_never_move():
    noise = np.random.default_rng(0).normal
    assert shows_slight_noise(lambda x: (gaps(x) + noise(0, 1e-6, len(T))) * (T < 3), 1)
