import pytest
import torch
from threadpoolctl import threadpool_info, threadpool_limits

from bci_training.methods.manifold_tsk import ManifoldTsk
from bci_training.recipe import load_recipe
from bci_training.training import fit
from tests.training.methods.planted import planted_data


@pytest.mark.parametrize(("chosen", "expected"), [(None, 1), ("2", 2)])
def test_a_fit_has_one_thread_unless_the_user_chose(monkeypatch, chosen, expected):
    def count(self, data):
        openmp = {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "openmp"}
        raise InterruptedError(openmp | {torch.get_num_threads()})

    monkeypatch.setattr(ManifoldTsk, "fit", count)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    if chosen:
        monkeypatch.setenv("OMP_NUM_THREADS", chosen)
    recipe = load_recipe("manifold-tsk")
    torch.get_num_threads()  # The first call resets the pool's size.
    with threadpool_limits(2):
        with pytest.raises(InterruptedError) as seen:
            fit(recipe, planted_data(recipe.spec, lambda *_: None, 2, 2))
        assert torch.get_num_threads() == 2
    assert seen.value.args == ({expected},)
