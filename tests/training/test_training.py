"""The parts of the training that need PyTorch, where that is installed."""

import pytest

torch = pytest.importorskip("torch")


from training.fading import fading_sum  # noqa: E402


def test_a_fading_sum_and_its_gradient():
    torch.manual_seed(0)
    values = torch.randn(5, 2, 3, 4, dtype=torch.double, requires_grad=True)
    kept = torch.rand(5, 2, 3, dtype=torch.double, requires_grad=True)
    last = sum(values[t] * kept[t + 1 :].prod(0)[..., None] for t in range(5))
    assert torch.allclose(fading_sum(values, kept)[-1], last)
    assert torch.autograd.gradcheck(fading_sum, (values, kept))
