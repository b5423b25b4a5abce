import numpy as np
import pytest

from dfgbas.settings.antennas import check_station
from dfgbas.settings.trial import Trial


@pytest.mark.parametrize(
    ("apart_m", "text"), [(0, "references 1 and 2 have the same position"), (1, None), (1500, "1,500 m apart")]
)
def test_antennas_in_one_place_or_far_apart_are_warned_of(apart_m, text):
    first_m, warnings = np.array([4789013.0, 176610.0, 4195034.0]), []
    check_station(Trial(), [first_m, np.add(first_m, [0, apart_m, 0])], warnings.append)
    assert [text in each for each in warnings] == [True] * bool(text)
