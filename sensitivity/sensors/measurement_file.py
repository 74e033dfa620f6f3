"""Reads the JSON that `estimate --json` and `calibrate --json` print."""

import difflib
import json
import math
from pathlib import Path
from typing import Any

from sensitivity.errors import InputError, naming
from sensitivity.noise.autocorrelation import checked_table
from sensitivity.sensors.measurement import Measurement, mixed_model

_REMEDY = "save what `sensitivity calibrate --json` prints, whole"
_KEYS = {"autocorrelation", "channels", "channel_name", "mosaic", "model"}
_LARGEST_FILE = 50_000_000  # bytes


def _number(record: dict[str, Any], key: str, lowest: float) -> float:
    if key not in record:
        raise InputError(f"has no {key}; {_REMEDY}")
    value = record[key]
    if type(value) not in (int, float) or not lowest <= value < math.inf:
        rule = "a number that is not negative" if lowest == 0 else "a number"
        raise InputError(f"{key} = {json.dumps(value)[:40]}: must be {rule}")
    return float(value)


def _measurement(record: Any, model: str) -> Measurement:
    if not isinstance(record, dict):
        raise InputError(f"holds no table of figures; {_REMEDY}")
    for key in record.keys() - _KEYS:
        # Any other key is the user's own note, or a later release's.
        if meant := difflib.get_close_matches(key.lower(), _KEYS - record.keys(), 1, 0.8):
            raise InputError(f'{key}: unknown key; did you mean "{meant[0]}"?')
    model = mixed_model(str(record.get("model", model)))
    table, own = record.get("autocorrelation"), record.get("channels", {})
    if not isinstance(own, dict) or not isinstance(record.get("mosaic"), bool | None):
        raise InputError(f"its channels or its mosaic are damaged; {_REMEDY}")
    channels = {}
    for name, each in own.items():
        with naming(f"channel {name}"):
            channels[name] = _measurement(each, model)
    return Measurement(
        _number(record, "var_si", 0),
        _number(record, "k", 0),
        _number(record, "black", -1e300),
        model,
        autocorrelation=None if table is None else checked_table(table),
        is_mosaic=record.get("mosaic"),
        channels=channels,
        channel_name=str(record.get("channel_name", "")),
    )


def read_measurement(path: Path) -> Measurement:
    """Read a measurement file. Its warnings were said when it was made, and are left out."""
    with naming(str(path)):
        try:
            if path.stat().st_size > _LARGEST_FILE:
                raise InputError(f"is too large for a measurement; {_REMEDY}")
            record = json.loads(path.read_bytes())  # it tells UTF-16, which PowerShell writes
        except OSError as error:
            raise InputError(f"cannot be read ({error.strerror}); check the path") from None
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            raise InputError(f"is not JSON, or is damaged ({error}); {_REMEDY}") from None
        return _measurement(record, "poisson-gaussian")
