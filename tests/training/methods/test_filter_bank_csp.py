from bci_training.recipe import load_recipe
from bci_training.training import fit
from tests.training.methods.planted import accuracy, planted_data


def test_the_band_that_tells_the_classes_apart_is_chosen():
    recipe = load_recipe("filter-bank-csp", {"method.best": 2})

    def plant(window, label, person, rng):
        window[3, 2 * label] *= 1.3

    _, fitted = fit(recipe, planted_data(recipe.spec, plant, 2, 40))
    assert fitted.notes["Features"] == "2 of 19-23 Hz"
    assert accuracy(fitted, planted_data(recipe.spec, plant, 1, 60, seed=1)) > 0.9


def test_four_classes_are_taken_one_against_the_rest():
    recipe = load_recipe("filter-bank-csp", {"classes": ["left", "right", "fists", "feet"]})

    def plant(window, label, person, rng):
        window[label, 1] *= 1.5

    _, fitted = fit(recipe, planted_data(recipe.spec, plant, 2, 60))
    assert accuracy(fitted, planted_data(recipe.spec, plant, 1, 60, seed=1)) > 0.9
