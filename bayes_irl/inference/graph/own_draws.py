"""A guard against predicting from a hierarchy's draws with a model that was built on other data.

Its sampled variables are in units of the data's own usage, and go by the data's own groups. With
other data, they would carry those data's outcomes into the predictions.
"""

import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from bayes_irl.errors import InputError

_TOLERANCE = 1e-5  # of β's unit; the effects behind it are saved in single precision
_MESSAGE = (
    "These draws of a hierarchy are from other data than this model was built on, and would give "
    "wrong predictions. For new data, use fit.predictive(usage)."
)


def guarded(
    value: TensorVariable, recorded: TensorVariable, computed: TensorVariable, unit: float
) -> TensorVariable:
    """`value`, if β as this model `computed` it is the `recorded` one.

    That is a `Deterministic`, which PyMC's predictive sampling takes from the draws. Anywhere else
    the two are the same.
    """
    differs = pt.abs(recorded - computed) > _TOLERANCE * (unit + pt.abs(computed))
    return CheckAndRaise(InputError, _MESSAGE)(value, ~differs)
