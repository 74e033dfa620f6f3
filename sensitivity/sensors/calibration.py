"""The noise of a sensor from repeated frames of still scenes."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from sensitivity.callers import Caller
from sensitivity.errors import InputError, naming
from sensitivity.estimators.burst import Burst
from sensitivity.estimators.mosaic import side_by_side
from sensitivity.estimators.photon_transfer import Calibration, calibrate
from sensitivity.sensors.assumptions import Mosaic, find_black, find_mosaic
from sensitivity.sensors.frames import Frame, by_channel, is_grey, split_colours
from sensitivity.sensors.measurement import Measurement, combined


def _bursts(
    frames: Sequence[Frame], mosaic: Mosaic, as_grey: bool, *, is_dark: bool = False
) -> dict[str, Burst]:
    """Sum up the frames of one channel by colour. Only frames of one series are paired."""
    series = defaultdict(list)
    for frame in frames:
        series[frame.series].append(frame)
    bursts = defaultdict[str, Burst](lambda: Burst(is_dark=is_dark))
    for run in series.values():
        for frame in run:
            with naming(frame.name):
                picture = frame.read()
                if as_grey:
                    picture = np.atleast_3d(picture)[..., 0]
                if mosaic.is_mosaic:
                    picture = side_by_side(picture)
                for name, plane in split_colours(frame.channel, picture).items():
                    bursts[name].add(plane)
        for burst in bursts.values():
            burst.end_series()
    return dict(bursts)


def _check_same_channels(lit: Mapping[str, object], unlit: Mapping[str, object]) -> None:
    if unlit and unlit.keys() != lit.keys():
        raise InputError("the dark frames have other channels than the lit ones; give one kind")


def measurement_of(found: Calibration, burst: Burst) -> Measurement:
    """Give what was `found` in the lit frames of one colour as a measurement."""
    errors = found.errors._asdict()
    return Measurement(
        *found.sensor,
        warnings=found.doubts,
        errors={key: None if math.isnan(error) else error for key, error in errors.items()},
        counts={"frames": burst.frames, "pairs": burst.pairs},
        scatter=found.scatter,
        autocorrelation=found.autocorrelation,
    )


def _measure(
    lit: Burst, dark: Burst | None, black: float | None, mosaic: Mosaic, caller: Caller
) -> Measurement:
    measured = measurement_of(calibrate(lit, black, dark, caller), lit)
    notes = [f"the first frame {mosaic.note}"] if mosaic.note else []
    return dataclasses.replace(
        measured,
        warnings=notes + measured.warnings,
        is_mosaic=True if mosaic.is_mosaic else None,
    )


def calibrate_sensor(
    frames: Sequence[Frame],
    darks: Sequence[Frame],
    black: float | None,
    mosaic: bool | None,
    caller: Caller,
) -> Measurement:
    """Measure each channel and colour. `black` and `mosaic` are None if they are not given."""
    if black is not None and not math.isfinite(black):
        raise InputError(f"{caller.option('black', black)}: give the value of no light")
    lit_channels = by_channel(frames)
    dark_channels = by_channel(darks)
    _check_same_channels(lit_channels, dark_channels)
    measured = {}
    for channel, own in lit_channels.items():
        first = own[0]
        with naming(first.name):
            as_grey = all(is_grey(frame.read()) for frame in (first, own[-1]))
            pattern = find_mosaic(first.read(), mosaic, first.is_mosaic, caller)
        lit = _bursts(own, pattern, as_grey)
        unlit = _bursts(dark_channels.get(channel, []), pattern, as_grey, is_dark=True)
        _check_same_channels(lit, unlit)
        # Dark frames measure the black level, which a file only states.
        known = find_black(black, None if darks else first.black)
        for name, burst in lit.items():
            with naming(name and f"channel {name}"):
                found = _measure(burst, unlit.get(name), known, pattern, caller)
            measured[name] = dataclasses.replace(found, channel_name=first.channel_name)
    return combined(measured)
