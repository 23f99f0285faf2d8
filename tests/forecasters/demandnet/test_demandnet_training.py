"""The training command, and the agreement of NumPy's network with torch's."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcombine._training._examples import FREQUENCIES, draw_chunk
from skcombine.forecasters.demandnet import _network
from skcombine.forecasters.demandnet._versions import LATEST_VERSION, VERSIONS, load_parameters


@pytest.fixture(scope="module")
def examples():
    """The inputs and targets of simulated panels that no training has seen."""
    chunk = draw_chunk((2**40, 0), 40_000).astype(np.float32)
    return chunk[:, :-1], chunk[:, -1]


def test_the_shares_of_the_frequencies_add_up():
    assert sum(frequency.share for frequency in FREQUENCIES) == pytest.approx(1)


def test_the_shipped_network_is_calibrated_on_the_inputs_that_the_code_makes(examples):
    inputs, targets = examples
    quantiles = _network.run_network(VERSIONS[LATEST_VERSION].parameters, inputs)
    exceeded = (targets[:, None] > quantiles).mean(axis=0)
    assert exceeded[_network.LEVELS == 0.95] == pytest.approx(0.05, abs=0.015)
    assert exceeded[_network.LEVELS == 0.99] == pytest.approx(0.01, abs=0.005)


def test_numpy_gives_the_outputs_and_the_gradients_of_torch(examples):
    torch = pytest.importorskip("torch")
    from skcombine._training import _torch_network

    parameters, (inputs, targets) = VERSIONS[LATEST_VERSION].parameters, (part[::100] for part in examples)
    tensors = {name: torch.tensor(values, requires_grad=True) for name, values in parameters.items()}
    quantiles = _torch_network.run_network(tensors, torch.tensor(inputs))
    loss = _torch_network.compute_loss(quantiles, torch.tensor(targets))
    loss.backward()
    own = _network.run_network(parameters, inputs)
    assert_allclose(own, quantiles.detach(), atol=1e-4)
    assert _network.compute_losses(own, targets).mean() == pytest.approx(loss.item(), rel=1e-5)
    gradients = _network.compute_gradients(parameters, inputs, targets)
    assert gradients.keys() == tensors.keys()
    for name, gradient in gradients.items():
        assert np.linalg.norm(gradient - tensors[name].grad.numpy()) < 0.02 * np.linalg.norm(gradient), name


@pytest.mark.slow
def test_a_short_training_learns_and_is_reproducible(examples, tmp_path):
    pytest.importorskip("torch")
    from skcombine._training._torch_network import draw_parameters

    options = [
        "--steps",
        "150",
        "--final-steps",
        "30",
        "--batch",
        "256",
        "--width",
        "32",
        "--depth",
        "1",
        "--buffer",
        "8000",
    ]
    for name in ("first.npz", "second.npz"):
        subprocess.run([sys.executable, "-m", "skcombine._training", tmp_path / name, *options], check=True)
    first, second = load_parameters(tmp_path / "first.npz"), load_parameters(tmp_path / "second.npz")
    assert_array_equal(first["input"], second["input"])
    inputs, targets = examples
    untrained = draw_parameters(np.random.default_rng(0), inputs.shape[1], 32, 1)
    before, after = (
        _network.compute_losses(_network.run_network(one, inputs), targets).mean() for one in (untrained, first)
    )
    assert after < 0.9 * before
