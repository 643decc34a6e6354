"""A program written against a release keeps working."""

import json

import pytest

import bayes_irl as bi
from tests.api.sized import DAYS, read
from tests.api.surface import arguments, surface
from tests.conftest import FIXTURES

# Defaults that became None, which leaves them to the model or to the file.
LEFT_OPEN = {
    "Model.fit": {
        "method='nuts'": "method=None",
        "draws=1000": "draws=None",
        "tune=400": "tune=None",
    },
    "bayes-irl fit --method": {"default=nuts": "default=None"},
    **{
        f"bayes-irl {command} --missing": {"default=skip": "default=None"}
        for command in ("prepare", "fit", "apply")
    },
}


def keeps(released, now):
    """Whether every call that suited the released arguments suits the present ones."""

    def parts(arguments):
        split = arguments.index("*") if "*" in arguments else len(arguments)
        positional = [own for own in arguments[:split] if not own.startswith("**")]
        return positional, set(arguments) - {"*"}

    (old_order, old), (new_order, new) = parts(released), parts(now)
    optional = all("=" in own or own.startswith("*") for own in new - old)
    return new_order[: len(old_order)] == old_order and old <= new and optional


@pytest.fixture(scope="module")
def present():
    return surface()


@pytest.mark.parametrize("release", sorted(FIXTURES.glob("interface-*.json")), ids=lambda p: p.stem)
def test_every_released_name_argument_and_flag_is_kept(release, present):
    released = json.loads(release.read_text("utf-8"))
    assert len(released) > 250
    assert set(released) - set(present) == set()
    for name, arguments in released.items():
        arguments = [LEFT_OPEN.get(name, {}).get(own, own) for own in arguments]
        if name.startswith("bayes-irl"):  # an option may gain choices
            assert set(arguments) <= set(present[name]), name
        else:
            assert keeps(arguments, present[name]), (name, arguments, present[name])


def test_fit_is_the_real_presets_with_the_same_options():
    assert arguments(bi.fit) == arguments(bi.Model.fit)
    usage = read(DAYS[DAYS["customer"] < 3])
    fit = bi.fit(usage, "map", 7)
    assert (fit.model, fit.method, fit.seed) == (bi.Model.read("real"), "map", 7)
    assert bi.Model() == bi.Model.read("pooled")


@pytest.mark.slow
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
