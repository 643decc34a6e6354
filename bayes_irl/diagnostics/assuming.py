"""A fit with an elasticity that the user gave, and its verdicts made anew."""

from collections.abc import Callable
from dataclasses import replace

from bayes_irl.diagnostics.warnings.assumption import ASSUMED
from bayes_irl.diagnostics.warnings.fit import fit_warnings
from bayes_irl.errors import InputError, require_number
from bayes_irl.inference.methods import estimator_of
from bayes_irl.inference.result import Result
from bayes_irl.inference.specification import Specification


def assuming(result: Result, elasticity: object) -> Result:
    """With this elasticity, or a range of them, in place of its own response; if there is one."""
    return assumption_for(result.model, elasticity)(result)


def assumption_for(spec: Specification, elasticity: object) -> Callable[[Result], Result]:
    """The same in two steps, so that a slip is refused before the model is fitted."""
    if elasticity is None:
        return lambda result: result
    ends, assume = _ends(elasticity), estimator_of(spec).assumer(spec)
    return lambda result: _judged_again(assume(result, *ends))


def _judged_again(result: Result) -> Result:
    unidentified = {k: v for k, v in result.diagnostics["unidentified"].items() if k != "eta"}
    verdicts = {"unidentified": unidentified, "price_response": ASSUMED}
    result = replace(result, diagnostics={**result.diagnostics, **verdicts})
    return replace(result, warnings=tuple(fit_warnings(result)))


def _ends(given: object) -> tuple[float, float]:
    ends = given if isinstance(given, tuple | list) else (given, given)
    if len(ends) != 2:
        raise InputError("Give the elasticity as a number, such as -0.3, or as a pair of them.")
    lower, upper = sorted(require_number("The elasticity", end) for end in ends)
    if upper > 0:
        raise InputError(
            f"An elasticity of {upper:g} would have customers use more when it costs more. Give it "
            f"with its sign, as {-upper:g}."
        )
    return lower, upper
