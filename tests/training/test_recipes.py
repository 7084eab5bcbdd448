import pytest

from bci_server.errors import BciError
from bci_training.inheritance import parse_overrides
from bci_training.recipe import load_recipe, recipe_names

CHILD = 'format_version = 1\nextends = "tangent-space"\n'


@pytest.mark.parametrize("name", recipe_names())
@pytest.mark.filterwarnings("ignore")  # Those of the libraries that recipes name.
def test_built_in_recipe_loads_whole_and_quick(name):
    if name == "eegnet":
        pytest.importorskip("braindecode")
    assert load_recipe(name).spec.name == name
    assert load_recipe(name, quick=True).evaluation.max_folds


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_recipe_extends_another(tmp_path, encoding):
    path = tmp_path / "mine.toml"
    path.write_text(CHILD + "[preprocessing]\nsfreq = 100\n[data]\nbids = {}", encoding=encoding)
    recipe = load_recipe(path)
    assert (recipe.spec.name, recipe.spec.preprocessing.sfreq) == ("mine", 100)
    assert recipe.spec.preprocessing.bands == ((8, 13), (13, 30))
    assert (recipe.data.bids, recipe.data.files) == ({}, ())


def test_other_classes_inherit_no_description_and_no_mirroring(tmp_path):
    (tmp_path / "a.toml").write_text(CHILD + "training.mirror = true", encoding="utf-8")
    child = 'format_version = 1\nextends = "a.toml"\nclasses = ["T1", "T2"]'
    (tmp_path / "b.toml").write_text(child, encoding="utf-8")
    recipe = load_recipe(tmp_path / "b.toml")
    assert (recipe.spec.description, recipe.training.mirror) == ("", False)


def test_overrides_are_toml_or_text_or_unset():
    given = ["method.c=2", "name=my model", "preprocessing.align=none", 'data.people=["001"]']
    recipe = load_recipe("tangent-space", parse_overrides(given))
    assert (recipe.build_method().c, recipe.spec.name) == (2, "my model")
    assert (recipe.spec.preprocessing.align, recipe.data.people) == (None, ("001",))
    with pytest.raises(BciError, match="key=value"):
        parse_overrides(["seed"])


def test_another_method_starts_from_its_own_defaults():
    assert load_recipe("mhrf", {"method.c": 3, "method.name": "tangent-space"}).method == {"c": 3}


def test_only_what_shapes_the_model_is_in_the_fingerprint():
    def fingerprint(**overrides):
        return load_recipe("tangent-space", overrides).fingerprint()

    assert fingerprint() == fingerprint(terms="Mine", evaluation={"adapt": True})
    assert fingerprint() != fingerprint(method={"c": 5})
    assert fingerprint() != fingerprint(training={"seed": 5})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('extends = "tangent-space"', "format_version = 1"),
        ("format_version = 2", "upgrade"),
        ('format_version = 1\nextends = "mine.toml"', "extends itself"),
        ('format_version = 1\nextends = "nothing"', "No recipe 'nothing'. Choose from"),
        ("format_version = 1", r"\[method\] table"),
        (CHILD + "clases = 1", "clases"),
        (CHILD + "[method]\nname = 'svm9'", "No method 'svm9'. Choose from"),
        (CHILD + "[method]\nsee = 1", r"\[method\] see"),
        (CHILD + "classes = ['left']", "at least 2"),
        (CHILD + "[data]\nlabels = {T0 = 'rest'}", "not among the classes"),
        (CHILD + "[data]\nfiles = [{pattern = '*.edf'}]", "not a regular expression"),
        (CHILD + "[data]\nfiles = [{pattern = 'edf'}]", "finds the person"),
        (CHILD + "[training]\ncaps = ['muse']", r"under \[caps\]"),
        (CHILD + "[caps]\n'../up' = ['C3']", "plain word"),
    ],
)
def test_a_bad_recipe_is_explained(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
    with pytest.raises(BciError, match=message):
        load_recipe(tmp_path / "mine.toml")
