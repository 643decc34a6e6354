import pytest

import bayes_irl as bi
from bayes_irl.usage import census
from tests.reading.files import UNLIMITED, saved


@pytest.fixture
def read(tmp_path):
    """Reads the text of a usage file, as `saved` writes it."""

    def read(text, plans=UNLIMITED, **options):
        return bi.read_usage(saved(tmp_path, text), plans, **options)

    return read


@pytest.fixture(params=[None, "local"], ids=["whole", "partitioned"])
def days_of(request, monkeypatch):
    """Each day as (customer, month and day, usage)."""
    monkeypatch.setattr(census, "PART_ROWS", 3)

    def days_of(source, plans=UNLIMITED, **options):
        usage = bi.read_usage(source, plans, scheduler=request.param, **options)
        frame = usage.to_frame().compute() if request.param else usage.to_frame()
        return sorted(
            zip(frame.customer, frame.date.dt.strftime("%m-%d"), frame.usage, strict=True)
        )

    return days_of
