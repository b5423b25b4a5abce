import pytest

from dfgbas.live.joining import joined_solutions
from dfgbas.run_folder.satellite_table import satellite_columns
from dfgbas.run_folder.solution_table import as_columns, solution_fields
from receiver.formats.text_columns import join_rows
from tests.airborne.carrier.ship import circling
from tests.support import at_epochs


def tables(parts):
    makers = (satellite_columns, lambda each: as_columns(solution_fields(each, None)))
    return [b"".join(join_rows(list(make(each).values()), ",") for each in parts) for make in makers]


@pytest.mark.parametrize("mode", ["hybrid", "gast-d", "carrier", "raim"])
def test_joined_epochs_give_the_same_tables(mode):
    sim = circling(duration_s=20)
    air, messages = sim.airborne(mode=mode), sim.broadcast(mode=mode)
    parts = []
    for epoch, time_ns in enumerate(sim.aircraft.time_ns):
        due = messages.select(messages.time_ns == time_ns)
        parts += air.process(at_epochs(sim.aircraft, slice(epoch, epoch + 1)), due)
    joined = joined_solutions(parts)
    assert len(joined) < len(parts) / 4
    assert tables(joined) == tables(parts)
