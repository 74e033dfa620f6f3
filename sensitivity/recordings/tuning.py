"""Chooses the best method and strength for a scene, as the command and the Python call both do.

`Scene` decides what is judged and how, and `choose_setting` searches each method's strengths.
"""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sensitivity.errors import InputError, collecting_warnings, describe, warn
from sensitivity.estimators.dct_scatter import NOT_WHITE
from sensitivity.estimators.two_frames import Estimate
from sensitivity.images.sources import Source
from sensitivity.progress import Progress
from sensitivity.recordings.denoising import Options
from sensitivity.recordings.frames import scene_frames
from sensitivity.recordings.measuring import said
from sensitivity.recordings.tuned import Candidate, Tuning
from sensitivity.sensors.assumptions import find_black
from sensitivity.sensors.denoising import Method, plan_treatments
from sensitivity.sensors.estimation import adopted_noise, estimate_noise
from sensitivity.sensors.frames import Frame, Sample, take_samples
from sensitivity.sensors.judges import ByPairs, BySure, Judge, Judgement
from sensitivity.sensors.measurement import Measurement, combined
from sensitivity.sensors.scenes import Pair, check_pairs, measure_pairs, pair_frames
from sensitivity.sensors.strengths import LADDER, USUAL_TRIES, search_strengths
from sensitivity.threads import in_threads

USUAL_METHODS = ("dct", "wavelet", "bm3d-fast")
_MOST_PAIRS = 2  # of each channel; more would move no choice
_MOST_SIDE = 1024  # of the middle part that is judged
_SMALLEST_SURE_SIDE = 64
_SECOND_FRAME = "give a second frame of the same scene"


class Entry(NamedTuple):
    """A method that takes part, and the threads that may call it at once."""

    method: Method
    threads: int = 1


def _middle(frame: Frame, as_grey: bool) -> np.ndarray:
    pixels = frame.load()
    # From an even row and column, so that a mosaic keeps its order.
    top, left = (max(side - _MOST_SIDE, 0) // 4 * 2 for side in pixels.shape[:2])
    part = pixels[top : top + _MOST_SIDE, left : left + _MOST_SIDE]
    return np.atleast_3d(part)[..., 0] if as_grey else part


def _runs_of(sample: Sample, frames: Sequence[Frame]) -> list[list[Frame]]:
    """Give a channel's frames at each depth or position, from the middle of the stack outwards."""
    runs = defaultdict(list)
    for frame in frames:
        if frame.channel == sample.first.channel:
            load = partial(_middle, frame, sample.pictures[0].ndim == 2)
            runs[frame.series].append(dataclasses.replace(frame, load=load))
    every = list(runs.values())
    return [every[at] for at in np.argsort(abs(np.arange(len(every)) - len(every) / 2 + 0.25))]


def _pairs_of(sample: Sample, runs: Sequence[list[Frame]]) -> list[Pair]:
    pairs, pairings = list[Pair](), []
    for run in runs[: 2 * _MOST_PAIRS]:
        pairings.append(pair_frames(run, sample.mosaic.is_mosaic, _MOST_PAIRS - len(pairs)))
        pairs += pairings[-1].pairs
        if len(pairs) == _MOST_PAIRS:
            break
    if not pairs:
        check_pairs(pairings[0])
    for note in (note for pairing in pairings for note in pairing.notes):
        warn(note)
    return pairs


def _pairs_by_channel(
    samples: Sequence[Sample], runs: Sequence[Sequence[list[Frame]]]
) -> list[list[Pair]]:
    """A channel that gives no pair, such as an empty one, is left out unless all are."""
    pairs, refusals = list[list[Pair]](), {}
    for sample, own in zip(samples, runs, strict=True):
        try:
            pairs.append(_pairs_of(sample, own))
        except InputError as error:
            pairs.append([])
            refusals[sample.first.channel] = error
    if not any(pairs):
        raise next(iter(refusals.values()))
    for channel, refusal in refusals.items():
        warn(f"channel {channel} is not judged, and its noise is estimated blind: {refusal}")
    return pairs


class Scene:
    """Frames of one scene, with their noise and the way in which a method is judged on them."""

    def __init__(self, sources: Sequence[Source], options: Options) -> None:
        self._options, frames = options, scene_frames(sources)
        mosaic = options.mosaic
        if mosaic is None and options.measured:
            mosaic = options.measured.is_mosaic
        self._samples = take_samples(frames, mosaic, options.caller)
        runs = [_runs_of(sample, frames) for sample in self._samples]
        if max(self._samples[0].pictures[0].shape) > _MOST_SIDE:
            warn(f"only the middle {_MOST_SIDE} pixels of each side are judged")
        self.has_pairs = all(len(own[0]) > 1 for own in runs)
        pairs = _pairs_by_channel(self._samples, runs) if self.has_pairs else []
        self.noise = said(self._noise(pairs))
        treatments = plan_treatments(self._samples, self.noise, options.peak, options.caller)
        self.peak = float(np.mean([x.peak for each in treatments.values() for x in each.levels]))
        self.judge: Judge
        if self.has_pairs:
            every = [pair for own in pairs for pair in own]
            self.judge = ByPairs(every, treatments)
            self.basis = f"{len(every)} pair{'s' * (len(every) > 1)} of frames"
        else:
            self._check_one_frame_serves()
            self.judge = BySure([own[0][0] for own in runs], treatments)
            self.basis = "SURE on one frame"

    def _noise(self, pairs: Sequence[Sequence[Pair]]) -> Measurement:
        caller, black, measured = self._options.caller, self._options.black, self._options.measured
        if measured:
            return adopted_noise(self._samples, measured, black, None, caller)
        if not pairs:
            return estimate_noise(self._samples, black, "poisson-gaussian", caller)
        channels: dict[str, Measurement] = {}
        for sample, own in zip(self._samples, pairs, strict=True):
            known = find_black(black, sample.first.black)
            if own:
                found = measure_pairs(own, sample.mosaic.is_mosaic, known, caller)
            else:
                found = estimate_noise([sample], black, "poisson-gaussian", caller)
            found = dataclasses.replace(found, channel_name=sample.first.channel_name)
            channels |= found.channels or {sample.first.channel: found}
            if sample.mosaic.note:
                warn(f"the first frame {sample.mosaic.note}")
        return combined(channels)

    def _check_one_frame_serves(self) -> None:
        if any(each.autocorrelation is not None for each in self.noise.by_channel().values()):
            raise InputError(
                "the noise is correlated, and then one frame cannot judge a denoiser; "
                + _SECOND_FRAME
            )
        if any(NOT_WHITE in doubt for doubt in self.noise.warnings):
            raise InputError(
                "the noise may be correlated, and then one frame cannot judge a denoiser; "
                f"{_SECOND_FRAME}, or a measurement as {self._options.caller.option('noise')}"
            )
        if min(self._samples[0].pictures[0].shape[:2]) < _SMALLEST_SURE_SIDE:
            raise InputError("the frame is too small to judge by; give 64×64 pixels or more")
        warn(
            "one frame gives no PSNR, and its choice is only as good as the noise figures; "
            f"for a sure answer, {_SECOND_FRAME}"
        )


class _Trials:
    """What has been tried so far."""

    def __init__(self, judge: Judge, expected: int, progress: Progress) -> None:
        self._judge, self._expected, self._progress = judge, expected, progress
        self.estimates: dict[tuple[str, float], Estimate] = {}
        self.best: dict[str, Judgement] = {}
        self.failures: list[str] = []
        self._done = 0

    def _attempt(self, name: str, method: Method, strength: float) -> Judgement | None:
        try:
            judgement = self._judge(method, strength)
        except MemoryError:
            raise
        except Exception as error:  # a plug-in may fail in any way
            self.failures.append(f"{name} failed at strength {strength:g}: {describe(error)}")
            return None
        return judgement if math.isfinite(judgement.estimate.mse) else None

    def errors_at(self, name: str, entry: Entry, strengths: Sequence[float]) -> list[float]:
        """Judge a method at each strength. Where it fails, its error is infinite."""
        errors = []
        judgements = in_threads(
            partial(self._attempt, name, entry.method), strengths, entry.threads
        )
        for strength, judgement in zip(strengths, judgements, strict=True):
            self._done += 1
            self._progress(self._done, max(self._expected, self._done + 1), None)
            errors.append(judgement.estimate.mse if judgement else math.inf)
            if judgement:
                self.estimates[name, strength] = judgement.estimate
                if errors[-1] < self.best.setdefault(name, judgement).estimate.mse:
                    self.best[name] = judgement
        return errors

    def finish(self) -> None:
        """End the progress bar, and say where each method first failed."""
        self._progress(self._done, self._done, None)
        if not self.estimates:
            raise InputError(self.failures[0] if self.failures else "no method gave a score")
        first = {failure.partition(" failed at")[0]: failure for failure in self.failures[::-1]}
        for failure in first.values():
            warn(f"{failure}; what failed is left out")


def _candidates(trials: _Trials, scene: Scene) -> list[Candidate]:
    """Rank the trials. Of equal ones, the strength nearest to 1 comes first."""
    ranked = sorted(trials.estimates.items(), key=lambda item: (item[1].mse, abs(item[0][1] - 1)))
    least = ranked[0][1]
    candidates = []
    for (name, strength), found in ranked:
        is_trusted = found.is_above_zero and least.is_above_zero
        psnr = found.psnr(scene.peak) if is_trusted else None
        error = found.psnr_error if is_trusted else None
        candidates.append(Candidate(name, strength, psnr, error, found.mse - least.mse))
    return candidates


def _say_doubts(best: Candidate, trials: _Trials, scene: Scene, noisy: Estimate) -> None:
    if best.strength in (LADDER[0], LADDER[-1]):
        warn(f"{best.method} is best at the end of the range tried; check the noise figures")
    if noisy.mse <= trials.estimates[best.method, best.strength].mse:
        warn("no method does better than leaving the frames as they are")
    if scene.has_pairs and best.psnr is None:
        warn("the best error cannot be told from 0, so there is no PSNR; give larger frames")


def choose_setting(
    sources: Sequence[Source], entries: Mapping[str, Entry], options: Options, progress: Progress
) -> Tuning:
    """Try every method over a range of strengths. Warnings are said, and kept in the answer."""
    with collecting_warnings() as warnings:
        scene = Scene(sources, options)
        trials = _Trials(scene.judge, USUAL_TRIES * len(entries), progress)
        progress(0, USUAL_TRIES * len(entries), None)
        for name, entry in entries.items():
            search_strengths(partial(trials.errors_at, name, entry))
        trials.finish()
        candidates = _candidates(trials, scene)
        noisy = scene.judge(lambda image, _: image, 1.0).estimate
        _say_doubts(candidates[0], trials, scene, noisy)
    for warning in warnings:
        warn(warning)
    return Tuning(
        *candidates[0][:4],
        noisy_psnr=noisy.psnr(scene.peak) if noisy.is_above_zero else None,
        candidates=candidates,
        noise=scene.noise,
        peak=scene.peak,
        warnings=warnings,
        basis=scene.basis,
        pictures={"": scene.judge.noisy} | {name: x.picture for name, x in trials.best.items()},
    )
