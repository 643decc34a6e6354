"""Every public name, argument and flag, in a form that can be stored and compared."""

import dataclasses
import inspect

import bayes_irl as bi
from bayes_irl.cli.arguments import parser


def arguments(function):
    """Each one as `name`, `name=default`, `*name`, `**name`; a lone `*` precedes keywords."""
    found = []
    for own in inspect.signature(function).parameters.values():
        if own.name == "self" or own.name.startswith("_"):
            continue
        if own.kind is own.KEYWORD_ONLY and "*" not in found:
            found.append("*")
        stars = {own.VAR_POSITIONAL: "*", own.VAR_KEYWORD: "**"}.get(own.kind, "")
        default = "" if own.default is own.empty else f"={own.default!r}"
        found.append(f"{stars}{own.name}{default}")
    return found


def _of_class(name, kind):
    names = {member for member in dir(kind) if not member.startswith("_")}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind) if field.name[0] != "_"}
    for member in names:
        value = getattr(kind, member, None)
        is_ours = getattr(value, "__module__", "").startswith("bayes_irl") and callable(value)
        yield f"{name}.{member}", arguments(value) if is_ours else []


def _results():
    """The classes of what the methods return."""
    plan, other = bi.Plan("a", 1, 30, float("inf"), 3), bi.Plan("b", 2, 60, float("inf"), 3)
    policy = bi.Policy(bi.Utility(0.036, 0.0025, idle=1.0))
    usage = policy.simulate(plan, 2, 8, seed=1)
    fit = bi.Model().fit(usage, "map")
    return [
        policy.moments(1, 1, 1),
        policy.eta_bounds(plan, [plan, other]),
        policy.design_offers(fee=1, quota=1, price=1, unit_cost=0, current=plan),
        fit.checks(),
        fit.heterogeneity(permutations=99),
        bi.find_segments(usage, most=1),
        bi.noise_study(cycles=[2], repeats=2, seed=1),
    ]


def surface():
    """By dotted name or by command, its arguments."""
    found = {}
    for name in bi.__all__:
        value = getattr(bi, name)
        if name == "Consumption":
            found["Consumption.dist"] = arguments(value.dist)
        elif not inspect.isclass(value):
            found[name] = arguments(value)
        elif issubclass(value, Exception):
            found[name] = [base.__name__ for base in value.__bases__]
        else:
            is_made_for_users = name in ("Fit", "Usage", "PartitionedUsage")
            found[name] = [] if is_made_for_users else arguments(value)
            found |= _of_class(name, value)
    for result in _results():
        found |= _of_class(type(result).__name__, type(result))
    found |= {f"plots.{name}": arguments(getattr(bi.plots, name)) for name in bi.plots.__all__}
    for name, command in parser()._subparsers._group_actions[0].choices.items():
        for action in command._actions:
            flag = action.option_strings[-1] if action.option_strings else action.metavar
            takes = [
                f"nargs={action.nargs}",
                f"default={action.default}",
                f"required={action.required}",
            ]
            found[f"bayes-irl {name} {flag}"] = [*takes, *map(str, action.choices or ())]
    return found
