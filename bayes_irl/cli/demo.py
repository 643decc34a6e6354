"""The demo: the one command on a simulated operator, with the truth beside its answer."""

import shlex
from argparse import Namespace
from dataclasses import replace

from bayes_irl.api.model import Model
from bayes_irl.api.usage import Usage
from bayes_irl.atomic import require_writable
from bayes_irl.cli import demo_operator
from bayes_irl.cli.arguments import parser
from bayes_irl.cli.demo_operator import CUSTOMERS, MONTHS, PROPOSALS, TODAY, Operator
from bayes_irl.cli.fitting import fit_and_report
from bayes_irl.cli.inputs import reading_of, usage_of
from bayes_irl.writing.tables import write_together


def demo(arguments: Namespace) -> None:
    require_writable(out := arguments.out)
    seed = 1 if arguments.seed is None else arguments.seed
    operator = Operator.of(seed % 2**63)
    record = operator.record()
    write_together(out, demo_operator.exports(record))
    words = ["fit", out / "usage.csv"]
    for table in ("plans", "customers", "proposals"):
        words += [f"--{table}", out / f"{table}.csv"]
    words += ["--out", out, "--seed", seed]
    print(
        f"A simulated operator with {CUSTOMERS} customers has exported {len(MONTHS)} months of "
        f"usage, and has {len(PROPOSALS)} proposals.\n\n$ bayes-irl {shlex.join(map(str, words))}"
    )
    # A URL prints without its secrets, so it is given by its address.
    asked = parser().parse_args([str(getattr(word, "address", word)) for word in words])
    usage = usage_of(reading_of(asked))
    assert isinstance(usage, Usage)
    usage = replace(usage, notes=("Simulated.", *usage.notes))
    decision = fit_and_report(Model.read(asked.model), usage, asked)

    print("\nAs the operator is simulated, the true change in revenue is known:")
    today = operator.revenue_ahead(record[-1], TODAY)
    for name, row in decision.proposals.iterrows():
        true = operator.revenue_ahead(record[-1], PROPOSALS[name]) - today
        estimate = decision.money(row["revenue_change"], True)
        print(f"  {name}: {decision.money(true, True)}, estimated as {estimate}")
