"""Public recordings as their owners saved them."""

import pytest
from made import eeg_names, missing, notices, opened

from bcitools.formats.plumbing import files


@pytest.mark.parametrize(
    ("pattern", "name", "least"),
    [
        ("muse/ssvep/*.csv", "TP9", 32),
        ("ssvep/*_raw.fif", "Oz", 32),
        ("foot/*.mat", "Cz", 50),
        ("xdf/*.xdf", "C3", 600),
    ],
)
def test_each_opens_with_its_events_and_names(field, pattern, name, least):
    paths = sorted(field.glob(pattern))
    assert paths
    for path in paths:
        data, _ = opened(path)
        assert name in eeg_names(data) and len(data.events) >= least and not missing(data)


def test_a_day_of_muse_runs_joins(field):
    with notices():
        data = files.read(sorted(map(str, field.glob("muse/p300/*session1*.csv"))))
    assert (data.sfreq, len(data.runs)) == (256, 6)
