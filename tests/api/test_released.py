"""A program written against a release keeps working."""

import pytest

import bayes_irl as bi
from tests.api.sized import DAYS, read
from tests.api.surface import arguments, is_shown, pinned, surface
from tests.conftest import FIXTURES

pytestmark = pytest.mark.pymc

PINNED = sorted(FIXTURES.glob("interface-*.json"))


def keeps(released, now):
    """Whether every call that suited the released arguments suits the present ones.

    A default that has changed, with its step in the changelog, is written `name=?` in the release.
    """

    def parts(listed):
        split = listed.index("*") if "*" in listed else len(listed)
        return [one for one in listed[:split] if not one.startswith("**")], set(listed) - {"*"}

    def as_released(one):
        name, has_default, _ = one.partition("=")
        return f"{name}=?" if has_default and f"{name}=?" in released else one

    (old_order, old), (new_order, new) = parts(released), parts([*map(as_released, now)])
    optional = all("=" in one or one.startswith("*") for one in new - old)
    return new_order[: len(old_order)] == old_order and old <= new and optional


@pytest.fixture(scope="module")
def present():
    return surface()


@pytest.mark.parametrize("path", PINNED, ids=lambda path: path.stem)
def test_every_name_argument_flag_and_column_is_kept(path, present):
    assert set(pinned(path)) - set(present) == set()
    for name, released in pinned(path).items():
        if name.startswith("bayes-irl"):  # an option may gain choices
            assert set(released) - {"default=?"} <= set(present[name]), name
        else:
            assert keeps(released, present[name]), (name, released, present[name])


def test_all_that_the_docs_show_is_held(present):
    """To hold something new, run `python -m tests.api.surface`."""
    shown = set(filter(is_shown, present))
    assert {"FittedPolicy.kind", "forecast() attrs total", "bayes-irl bills --line-up"} <= shown
    assert shown.difference(*map(pinned, PINNED)) == set()


def test_fit_is_the_real_presets_with_the_same_options():
    assert arguments(bi.fit) == arguments(bi.Model.fit)
    usage = read(DAYS[DAYS["customer"] < 3])
    fit = bi.fit(usage, "map", 7)
    assert (fit.model, fit.method, fit.seed) == (bi.Model.read("real"), "map", 7)
    assert bi.Model() == bi.Model.read("pooled")


def test_with_no_method_the_papers_models_are_fitted_by_nuts(usage):
    assert bi.Model().fit(usage, draws=4, tune=20, chains=1, progress=False).method == "nuts"


@pytest.mark.parametrize(
    ("now", "kept"),
    [
        (["a", "b=1", "new=0", "*", "d=3", "c=2"], True),
        (["a", "new=0", "b=1", "*", "c=2"], False),
        (["a", "b=5", "*", "c=2"], False),
        (["a", "*", "b=1", "c=2"], False),
        (["a", "b=1", "*", "c=2", "needed"], False),
    ],
)
def test_what_counts_as_a_break(now, kept):
    assert keeps(["a", "b=1", "*", "c=2"], now) == kept


@pytest.mark.parametrize(("now", "kept"), [(["a=1"], True), (["a"], False), (["b=1"], False)])
def test_a_default_that_has_changed_must_still_be_a_default(now, kept):
    assert keeps(["a=?"], now) == kept
