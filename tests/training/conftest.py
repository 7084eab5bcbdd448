import pytest

from tests.training.planted import small_recipe, write_people


@pytest.fixture(scope="session")
def people(tmp_path_factory):
    """Four people with two short sessions each, for `small_recipe`."""
    folder = tmp_path_factory.mktemp("people")
    write_people(folder, small_recipe().spec, "rhythm", n_people=4, n_sessions=2, n_trials=6)
    return folder
