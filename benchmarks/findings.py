"""What a fit's report would tell its reader."""

from bayes_irl.api.fit import result_of
from bayes_irl.report import answers


def reports_planning(fit):
    finding = answers.planning(result_of(fit))
    return finding is not None and finding.answer.startswith("Yes")
