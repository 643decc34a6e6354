import pytest

import bayes_irl as bi
from tests.reading.files import UNLIMITED, saved


@pytest.fixture
def read(tmp_path):
    """Reads the text of a usage file, as `saved` writes it."""

    def read(text, plans=UNLIMITED, **options):
        return bi.read_usage(saved(tmp_path, text), plans, **options)

    return read
