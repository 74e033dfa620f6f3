"""The tables of a study file, and the rules for each value."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    StrictBool,
    StrictInt,
    StrictStr,
    model_validator,
)

from sensitivity.denoisers import BUILT_IN
from sensitivity.errors import InputError, choose, did_you_mean
from sensitivity.estimators import BUILT_IN as ESTIMATORS
from sensitivity.images.reading import channel_named
from sensitivity.images.sets import FRAME_SETS, SETS
from sensitivity.metrics.table import metric_named
from sensitivity.noise.models import MODELS, Model
from sensitivity.study.callables import Function
from sensitivity.study.grids import (
    MOST_VALUES,
    Axis,
    Value,
    expand,
    number,
    refuse_repeats,
    values_of,
)
from sensitivity.study.plugins import registered
from sensitivity.study.values import Arrays

TRUTH_KEYS = ("var_si", "k", "correlation")  # of a noise entry: what denoisers are told
_USUAL_METRICS = ("psnr", "psnr_hvsm", "ms_ssim")
_LARGEST_ERROR = 10  # +1000%; anything larger is likelier a percentage


def _text(value: Any) -> str:
    if isinstance(value, list | tuple | dict):
        raise InputError("cannot be swept; write one entry for each")
    if not isinstance(value, str) or not value.strip():
        raise InputError("must be text in quotes, and not empty")
    return value


def _label(value: Any) -> str:
    if any(letter < " " for letter in _text(value)):
        raise InputError("holds a control character; put text with backslashes in single quotes")
    return value


def _one_of(known: Any, kind: str) -> Any:
    return BeforeValidator(lambda value: choose(_text(value), known, kind))


def _list_of(read: Any) -> Any:
    def validate(value: Any) -> Axis:
        items = value if isinstance(value, list | tuple) else [value]
        if not items:
            raise InputError("the list is empty; give at least one value")
        return refuse_repeats([read(_text(item)) for item in items])

    return PlainValidator(validate)


def _amount(value: Any) -> Value | Axis:
    expanded = expand(value)
    for item in values_of(expanded):
        if number(item) < 0:
            raise InputError("a variance, gain or width cannot be negative; give 0 or more")
    return expanded


def _error(value: Any) -> Value | Axis:
    expanded = expand(value)
    errors = tuple(float(number(item)) for item in values_of(expanded))
    if min(errors) < -1:
        raise InputError(
            "an error below -1 would be a negative variance; "
            "errors are fractions, not percentages, so write -0.2 for -20%"
        )
    if max(errors) >= _LARGEST_ERROR:
        raise InputError(
            f"an error of {max(errors):g} is {max(errors):+.0%}; errors are fractions below "
            f"{_LARGEST_ERROR}, not percentages, so write 0.2 for 20%"
        )
    return errors if isinstance(expanded, tuple) else errors[0]


def _spread(value: Any) -> Axis:
    spreads = tuple(float(number(item)) for item in values_of(expand(value)))
    if min(spreads) < 0 or max(spreads) > 1:
        raise InputError("a spread is a fraction from 0 to 1, not a percentage; write 0.2 for 20%")
    return spreads


def _method(known: Any) -> Any:
    def validate(value: Any) -> str:
        if callable(value):
            return Function.of(value)
        if ":" in _text(value):
            return value.strip()
        return value.strip().lower() if value.strip().lower() in known else value

    return PlainValidator(validate)


def _noise_model(value: Any) -> str:
    if callable(value):
        return Function.of(value)
    if ":" in _text(value):
        return value.strip()
    try:
        return choose(value, MODELS, "model")
    except InputError:
        if value.casefold() in map(str.casefold, registered("noise")):
            return value
        raise


def _metric_names(value: Any) -> Axis:
    items = value if isinstance(value, list | tuple) else [value]
    if any(callable(item) or (isinstance(item, str) and ":" in item) for item in items):
        raise InputError(
            "takes built-in metrics; give your own as a [[metric]] entry, with method and better"
        )
    return refuse_repeats([metric_named(_text(item)) for item in items]) if items else ()


def _arrays(value: Any) -> Arrays:
    if not isinstance(value, Arrays):
        raise InputError(
            'a study file cannot hold arrays; give them in Python, as {"name": array}, or save '
            "them and name them in paths"
        )
    if not value:
        raise InputError("is empty; give at least one array")
    for name in value:
        _label(name)
    return value


def _count(value: int) -> int:
    if value > MOST_VALUES:
        raise InputError(f"is over the limit of {MOST_VALUES:,} along a dimension; give fewer")
    return value


Label = Annotated[str, BeforeValidator(_label)]
Amount = Annotated[Value | Axis, PlainValidator(_amount)]
Error = Annotated[Value | Axis, PlainValidator(_error)]
Number = Annotated[float, BeforeValidator(number)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        """Keys are taken in any letter case."""
        if not isinstance(table, dict):
            raise InputError("must be a table of keys and values")
        spelled: dict[str, Any] = {}
        for key, value in table.items():
            name = key.lower() if key.lower() in cls.model_fields else key
            if name not in cls.model_fields and cls.model_config["extra"] == "forbid":
                raise InputError(f"{key}: unknown key; {did_you_mean(key, cls.model_fields)}")
            if name in spelled:
                raise InputError(f"{key}: given twice; remove one")
            spelled[name] = value
        return spelled


class Images(Table):
    set: Annotated[str, _one_of(SETS, "set")] | None = None
    paths: Annotated[tuple[str, ...], _list_of(str)] | None = None
    arrays: Annotated[Any, PlainValidator(_arrays)] | None = None
    names: Annotated[tuple[str, ...], _list_of(str)] | None = None
    channels: Annotated[
        tuple[str, ...],
        _list_of(channel_named),
    ] = ("gray",)
    peak: Annotated[Number, Field(ge=1e-9, le=1e12)] | None = None
    black: Annotated[Number, Field(ge=-1e12, le=1e12)] | None = None
    crop: Annotated[StrictInt, Field(ge=1)] | None = None
    mosaic: StrictBool | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        example = "fmd" if isinstance(self, Frames) else "sample"
        if sum(source is not None for source in (self.set, self.paths, self.arrays)) != 1:
            raise InputError(
                f'give either set (such as "{example}") or paths, and only one of them; '
                "in Python, arrays serves too"
            )
        return self


class Frames(Images):
    """Repeated noisy frames, in place of both the images and the noise."""

    set: Annotated[str, _one_of(FRAME_SETS, "set of frames")] | None = None
    var_si: Annotated[Number, Field(ge=0)] | None = None
    k: Annotated[Number, Field(ge=0)] | None = None

    @model_validator(mode="after")
    def _whole_truth(self) -> Self:
        if (self.var_si is None) != (self.k is None):
            raise InputError("give both var_si and k, or neither to measure them from the frames")
        return self


class NoiseEntry(Table):
    """Keys that are not listed go to the user's own model."""

    model_config = ConfigDict(extra="allow", frozen=True)
    __pydantic_extra__: dict[str, Annotated[Value | Axis, PlainValidator(expand)]]
    name: Label | None = None
    model: Annotated[str, PlainValidator(_noise_model)]
    var_si: Amount | None = None
    k: Amount | None = None
    sigma: Amount | None = None
    correlation: Amount | None = None
    quantize: StrictBool = False
    folder: StrictStr | None = None
    simulate: StrictBool | None = None
    measured: StrictStr | None = None

    def _check_own(self) -> None:
        for key in ("folder", "simulate", "measured"):
            if getattr(self, key) is not None:
                raise InputError(
                    f"{key}: is a key of the built-in models alone; rename or remove it"
                )
        if (self.var_si is None) != (self.k is None):
            raise InputError("give both var_si and k, or neither to fit them from the sample")

    def _check_recorded(self) -> None:
        if (self.var_si is None) != (self.k is None):
            raise InputError("give both var_si and k, or neither to fit them from each pair")
        for key in ("sigma", "correlation", "measured"):
            if getattr(self, key) is not None:
                raise InputError(f"{key}: not a key of recorded noise; remove it")
        if self.quantize and not self.simulate:
            raise InputError("quantize: recorded images are used as they are; remove it")
        for key, value in self.params.items():
            if isinstance(value, tuple):
                raise InputError(f"{key}: recorded noise has one truth; give one value")

    def _check_measured(self) -> None:
        if MODELS[self.model].sigma_sets:
            raise InputError(
                f"measured: gives var_si and k, which {self.model} does not take; "
                'use model = "poisson-gaussian"'
            )
        for key in ("var_si", "k", "sigma", "correlation"):
            if getattr(self, key) is not None:
                raise InputError(f"{key}: cannot be given together with measured; remove one")

    @model_validator(mode="after")
    def _fits_model(self) -> Self:
        if self.is_own:
            self._check_own()
            return self
        for key in self.__pydantic_extra__:
            raise InputError(f"{key}: unknown key; {did_you_mean(key, type(self).model_fields)}")
        if self.model == "recorded":
            self._check_recorded()
            return self
        for key in ("folder", "simulate"):
            if getattr(self, key) is not None:
                raise InputError(f'{key}: is a key of model = "recorded" alone; remove it')
        if self.measured is not None:
            self._check_measured()
            return self
        model = MODELS[self.model]
        takes = f"{self.model} takes {' and '.join(model.keys)}"
        for key in ("var_si", "k", "sigma"):
            if key not in model.keys and getattr(self, key) is not None:
                raise InputError(f"{key}: not a key of this model; {takes}")
        for key in model.keys:
            if getattr(self, key) is None:
                raise InputError(f"{key}: missing; {takes}")
        widest = max(map(float, values_of(self.correlation or 0)))
        if widest and model.poisson:
            raise InputError(
                "correlation: Poisson noise cannot be correlated; use mixed-linear, "
                "which has the same variance"
            )
        if widest and model.gamma:
            raise InputError(
                "correlation: speckle cannot be correlated; use mixed-quadratic, "
                "which has the same variance"
            )
        if widest > 16:
            raise InputError(f"correlation = {widest:g}: must be at most 16 pixels")
        return self

    @property
    def is_own(self) -> bool:
        """Whether its model is the user's function."""
        return self.model not in MODELS

    @property
    def family(self) -> Model:
        """Its built-in model. Of the user's own, denoisers are told a linear variance."""
        return MODELS["mixed-linear" if self.is_own else self.model]

    @property
    def label(self) -> str:
        if self.simulate:
            return self.name or "simulated"
        return self.name or getattr(self.model, "label", self.model)

    @property
    def params(self) -> dict[str, Value | Axis]:
        keys = (*TRUTH_KEYS, "sigma") if self.is_own else (*self.family.keys, "correlation")
        given = {key: value for key in keys if (value := getattr(self, key)) is not None}
        return given | self.__pydantic_extra__


class MethodEntry(Table):
    """Keys that are not listed go to the method."""

    model_config = ConfigDict(extra="allow", frozen=True)
    __pydantic_extra__: dict[str, Annotated[Value | Axis, PlainValidator(expand)]]
    name: Label | None = None
    method: str

    @property
    def label(self) -> str:
        return self.name or getattr(self.method, "label", self.method)

    @property
    def params(self) -> dict[str, Value | Axis]:
        return dict(self.__pydantic_extra__)


class DenoiserEntry(MethodEntry):
    method: Annotated[str, _method(BUILT_IN)]
    knows: Annotated[
        Literal["model", "white", "sigma", "nothing"],
        _one_of(("model", "white", "sigma", "nothing"), "value"),
    ] = "model"
    stabilize: StrictBool | None = None


class EstimatorEntry(MethodEntry):
    method: Annotated[str, _method(ESTIMATORS)]


class MetricEntry(MethodEntry):
    method: Annotated[str, _method(())]
    better: Annotated[str, _one_of(("higher", "lower"), "value")]
    tolerance: Annotated[Number, Field(gt=0)] | None = None

    @property
    def label(self) -> str:
        return self.name or getattr(self.method, "label", self.method.rpartition(":")[2])


class Errors(Table):
    delta_v: Error | None = None
    delta_k: Error | None = None
    delta_sigma: Error | None = None
    sampling: Annotated[str, _one_of(("full", "adaptive"), "sampling")] = "full"

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.delta_sigma is not None and (self.delta_v, self.delta_k) != (None, None):
            raise InputError("delta_sigma: stands for both delta_v and delta_k; remove those or it")
        return self


class MonteCarlo(Table):
    spread: Annotated[Axis, PlainValidator(_spread)] = (0.05, 0.1, 0.15, 0.2, 0.25)
    draws: Annotated[StrictInt, Field(ge=2), AfterValidator(_count)] = 200


def _entries(value: Any) -> Any:
    """[noise] serves as well as [[noise]] for a single entry."""
    return [value] if isinstance(value, dict) else value


class _Study(Table):
    """What a study has whether or not its images are clean."""

    title: StrictStr | None = None
    seed: Annotated[StrictInt, Field(ge=0, lt=2**63)] = 0
    realizations: Annotated[StrictInt, Field(ge=1), AfterValidator(_count)] = 1
    metrics: Annotated[tuple[str, ...], PlainValidator(_metric_names)] = _USUAL_METRICS
    metric: Annotated[tuple[MetricEntry, ...], BeforeValidator(_entries)] = ()
    denoiser: Annotated[tuple[DenoiserEntry, ...], BeforeValidator(_entries), Field(min_length=1)]
    errors: Errors = Errors()
    monte_carlo: MonteCarlo | None = None
    estimator: Annotated[tuple[EstimatorEntry, ...], BeforeValidator(_entries)] = ()
    tolerance: dict[str, Annotated[Number, Field(gt=0)]] = Field(default_factory=dict)


class StudyFile(_Study):
    """A study as the rest of the package reads it."""

    images: Images
    noise: Annotated[tuple[NoiseEntry, ...], BeforeValidator(_entries), Field(min_length=1)]


class _FramesStudy(_Study):
    frames: Frames
    metrics: Annotated[tuple[str, ...], PlainValidator(_metric_names)] = ("psnr",)

    @model_validator(mode="after")
    def _needs_no_clean_image(self) -> Self:
        others = [name for name in self.metrics if name not in ("mse", "psnr")]
        for name in (*others, *(entry.label for entry in self.metric)):
            raise InputError(
                f"the metric {name} needs a clean image; from [frames] only psnr and mse can be "
                "estimated, so remove it"
            )
        if any(entry.method == "files" for entry in self.denoiser):
            raise InputError(
                'method = "files" cannot be used with [frames]; call the program from a plug-in'
            )
        return self


def read_study(table: dict[str, Any]) -> StudyFile:
    """Check a study's tables. [frames] becomes its images, under their own recorded noise."""
    keys = {key.lower() for key in table}
    if "frames" not in keys:
        return StudyFile.model_validate(table)
    for key in sorted(keys & {"images", "noise"}):
        raise InputError(f"{key}: [frames] holds both the images and their noise; remove one")
    study = _FramesStudy.model_validate(table)
    frames, values = study.frames, dict(study)
    truth = {} if frames.k is None else {"var_si": frames.var_si, "k": frames.k}
    noise = NoiseEntry.model_validate({"model": "recorded", **truth})
    values |= {"images": values.pop("frames"), "noise": (noise,)}
    return StudyFile.model_construct(study.model_fields_set, **values)
