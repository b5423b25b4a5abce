"""`dfgbas study ...`."""

import json
from argparse import Namespace
from typing import Any

from dfgbas.cli.progress import progress_bar
from dfgbas.studies import fault_table, threat, undetectable
from dfgbas.toml_settings import merged, read_toml
from dfgbas.trial import TRIAL_FORMAT, load_trial

# The studies bring their own airport, receivers and data.
_TABLES_USED = ("category", "receiver", "iono_monitor", "monitors", "ground", "airborne")


def _settings(arguments: Namespace) -> dict[str, Any]:
    load_trial(arguments.config, {})
    table = read_toml(arguments.config, TRIAL_FORMAT) if arguments.config else {}
    table = {key: value for key, value in table.items() if key in _TABLES_USED}
    table.get("airborne", {}).pop("approach", None)
    return merged(table, threat.UNPROTECTED if arguments.unprotected else {})


def study(arguments: Namespace) -> None:
    with progress_bar("Studying") as on_progress:
        if arguments.study == "threat":
            result = threat.study_threat(
                arguments.approaches, arguments.seed, _settings(arguments), arguments.workers, on_progress
            )
            text = threat.threat_text(result)
        elif arguments.study == "faults":
            result = fault_table.study_faults(_settings(arguments), arguments.workers, on_progress)
            text = fault_table.faults_text(result)
        else:
            result = undetectable.search_undetectable(arguments.step, on_progress)
            text = undetectable.undetectable_text(result)
    print(json.dumps(result, indent=2) if arguments.json else text)
