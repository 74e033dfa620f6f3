"""Stacks as labelled arrays, and arrays as stacks: `read_image` and `write_image`."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sensitivity.errors import InputError, naming, warn
from sensitivity.images import raw
from sensitivity.images.decoded import Decoded, check_size
from sensitivity.images.reading import open_stack, picture_of, say_notes
from sensitivity.images.stack import Metadata, Stack, known_steps, stack_along
from sensitivity.images.tiff_metadata import OME_STEP_KEYS
from sensitivity.images.writing import check_target, interleaved, write_stack
from sensitivity.storage import user_path

if TYPE_CHECKING:
    import xarray as xr

_LARGEST_LOADED = 2**29  # bytes; a larger file stays on disk
_NARROWEST_PLANE = 8  # pixels; a shorter last axis is one of channels
_LETTER_OF_WORD = {
    **dict.fromkeys(("time", "frame", "frames"), "T"),
    **dict.fromkeys(("depth", "slice"), "Z"),
    **dict.fromkeys(("row", "height"), "Y"),
    **dict.fromkeys(("column", "col", "width"), "X"),
    **dict.fromkeys(("colour", "color", "rgb"), "S"),
    "channel": "C",
    "position": "R",
}


def _letter(dim: object) -> str:
    name = str(dim)
    if len(name) == 1 and name.isalpha():
        return name.upper()
    return _LETTER_OF_WORD.get(name.lower(), "Q")


def _letters_of(array: Any, are_frames: bool) -> str:
    """An array that does not name Y and X ends with them, and then with any colours or alpha."""
    named = "".join(map(_letter, getattr(array, "dims", ())))
    if named.count("Y") == named.count("X") == 1:
        return named
    is_colour = array.shape[-1] in (1, 3, 4) and array.ndim > 2 + are_frames
    own = "YXS" if is_colour else "YX"
    count = array.ndim - len(own)
    return (named[:count] or ("I" if count == 1 else "Q" * count)) + own


def _raw_stack(array: Any) -> Stack:
    """Give back what `read_image` made of a raw file."""
    attrs = array.attrs
    names = attrs["mosaic"].split() or [""]
    whites, blacks = (np.resize(attrs[key], len(names)).tolist() for key in ("white", "black"))
    pairs = np.reshape(attrs.get("noise_profile", []), (-1, 2)).tolist()
    profiles: list[Any] = list(map(tuple, pairs))
    profiles = profiles or [None] * len(names)
    colours = list(map(raw.Colour, names, whites, blacks, profiles))
    return raw.mosaic_stack(np.asarray(array), colours)


def _metadata_of(array: Any, axes: list[tuple[str, int]]) -> Metadata:
    attrs = getattr(array, "attrs", {})
    stated = {
        letter: (attrs.get(f"size_{letter.lower()}"), attrs.get(f"unit_{letter.lower()}", ""))
        for letter in "XYZT"
    }
    channels = [dim for dim in getattr(array, "dims", ()) if _letter(dim) == "C"]
    has_names = channels and channels[0] in array.coords
    names = [str(name) for name in array[channels[0]].values] if has_names else []
    earlier_axes, earlier = getattr(array, "encoding", {}).get("stack", (None, Metadata()))
    steps = known_steps(**stated)
    # Display tables and the like belong to certain planes, and a resolution to certain sizes.
    if earlier_axes != axes or earlier.steps != steps:
        is_imagej, is_ome = earlier.imagej is not None, earlier.ome is not None
        earlier = Metadata(imagej={} if is_imagej else None, ome=[{}] if is_ome else None)
    return replace(earlier, steps=steps, channel_names=names or earlier.channel_names)


def stack_of(given: ArrayLike, *, are_frames: bool = False) -> Stack:
    """Take an array as a stack. With `are_frames`, its first axis is never one of a picture."""
    if hasattr(given, "detach"):  # a tensor
        given = given.detach().cpu().numpy()
    try:
        array: Any = given if hasattr(given, "dims") else np.asarray(given)
    except ValueError:
        raise InputError("its parts differ in size; give an array of numbers") from None
    if np.ma.is_masked(given):
        raise InputError("has masked pixels, whose true values are unknown; fill them in")
    if array.ndim < 2 or array.dtype.kind not in "biuf":
        raise InputError(
            f"has shape {array.shape} and type {array.dtype}; give real numbers as (height, "
            "width), with three colours after those, or with frames before them"
        )
    attrs = getattr(array, "attrs", {})
    if array.ndim == 2 and {"mosaic", "white", "black"} <= attrs.keys():
        return _raw_stack(array)
    letters = _letters_of(array, are_frames)
    own = [letters.index(letter) for letter in "YXS" if letter in letters]
    others = [at for at in range(array.ndim) if at not in own]
    if len(own) == 3 and array.shape[own[2]] not in (1, 3, 4):
        raise InputError(f"has {array.shape[own[2]]} colours; give three, or name that axis C")
    if others and array.shape[own[1]] < _NARROWEST_PLANE < array.shape[others[-1]]:
        raise InputError(
            f"has shape {array.shape}, so its planes would be {array.shape[own[1]]} pixels wide; "
            "put channels and frames first, before the height and the width"
        )
    check_size(*(array.shape[at] for at in own[:2]))
    lengths = [array.shape[at] for at in others]
    if 0 in lengths:
        raise InputError(f"has shape {array.shape}, so no planes; give at least one")

    def read(number: int) -> Decoded:
        index: list[Any] = [slice(None)] * array.ndim
        for axis, position in zip(others, np.unravel_index(number, lengths), strict=True):
            index[axis] = int(position)
        plane = np.array(array[tuple(index)]).transpose(np.argsort(np.argsort(own)))
        return Decoded(plane, attrs.get("white"))

    axes = [(letters[at], array.shape[at]) for at in others]
    metadata = _metadata_of(array, [axis for axis in axes if axis[1] > 1])
    return stack_along(axes, read, metadata=metadata)


def like_given(planes: list[np.ndarray], stack: Stack, given: Any = None) -> Any:
    """Lay processed planes out as the array that `stack` was made of, or else as its file's."""
    if given is not None and np.size(given) * 3 == 4 * planes[0].size * len(planes):
        raise InputError("has an alpha channel, which would be lost; give its three colours")
    if stack.is_raw:
        values = interleaved(planes) if stack.axes else planes[0]
    elif hasattr(given, "dims"):
        letters = _letters_of(given, are_frames=False)
        own = [letters.index(letter) for letter in "YXS" if letter in letters]
        order = [*(at for at in range(given.ndim) if at not in own), *own]
        values = np.reshape(planes, [given.shape[at] for at in order]).transpose(np.argsort(order))
    else:
        shape = stack.shape + planes[0].shape if given is None else np.shape(given)
        values = np.reshape(planes, shape)
    return given.copy(data=values) if hasattr(given, "dims") else values


def _raw_array(stack: Stack) -> "xr.DataArray":
    import xarray as xr

    pictures = [picture_of(stack, page) for page in stack.pages]
    planes = [picture.pixels for picture in pictures]
    attrs: dict[str, Any] = {"mosaic": " ".join(page.label for page in stack.pages)}
    attrs["white"] = [picture.white for picture in pictures]
    attrs["black"] = [picture.black for picture in pictures]
    if pictures[0].profile:
        attrs["noise_profile"] = [value for each in pictures for value in each.profile or ()]
    return xr.DataArray(
        interleaved(planes) if stack.axes else planes[0], dims=("Y", "X"), attrs=attrs
    )


def _dims_of(stack: Stack) -> list[str]:
    letters = stack.letters
    return [
        f"{letter}{letters[:at].count(letter)}" if letters.count(letter) > 1 else letter
        for at, letter in enumerate(letters)
    ]


def labelled_array(stack: Stack, path: Path) -> "xr.DataArray":
    """Give all the planes of a file as one array."""
    import xarray as xr

    from sensitivity.images.on_disk import array_on_disk

    if stack.is_raw:
        return _raw_array(stack)
    if not stack.is_uniform:
        raise InputError("its pages differ in size or type; save each kind as a file of its own")
    first = picture_of(stack, stack.pages[0])
    dims = [*_dims_of(stack), *"YXS"[: first.pixels.ndim]]
    if len(stack.pages) * first.pixels.nbytes > _LARGEST_LOADED:
        array = array_on_disk(path, stack, dims, first.pixels)
    else:
        planes = [picture_of(stack, page).pixels for page in stack.pages]
        array = xr.DataArray(np.reshape(planes, stack.shape + first.pixels.shape), dims=dims)
    if stack.metadata.channel_names and "C" in dims:
        array = array.assign_coords(C=list(stack.metadata.channel_names))
    for letter, (size, unit) in stack.metadata.steps.items():
        array.attrs |= {f"size_{letter.lower()}": size, f"unit_{letter.lower()}": unit}
    if first.white not in (None, 255, 65535):
        array.attrs["white"] = first.white
    array.encoding = {"stack": (list(stack.axes), stack.metadata)}
    return array


def read_image(path: str | os.PathLike[str]) -> "xr.DataArray":
    """Read an image or a stack, with its axes, sizes and units.

    Parameters
    ----------
    path : path or str
        A file in any of the formats that a study takes.

    Returns
    -------
    xarray.DataArray
        Its dimensions are Y and X; before them T for time, Z for depth, C for channels, R for
        positions, and I or Q for an axis that the file does not name; after them S for colours.
        ``attrs`` has ``size_x`` and ``unit_x``, and the same for y, z and t, as far as the file
        states them. A raw file is its mosaic, with ``white`` and ``black`` for each of the four
        colours in ``mosaic``. A file of over 512 MB stays on disk until its values are used.

    Examples
    --------
    >>> import skimage
    >>> read_image(Path(skimage.__file__).parent / "data" / "astronaut.png").dims
    ('Y', 'X', 'S')
    """
    file = user_path(path)
    with naming(str(file)):
        stack = open_stack(file)
        say_notes(stack, file.name)
        keys = OME_STEP_KEYS.values()
        if len({tuple(map(image.get, keys)) for image in stack.metadata.ome or ()}) > 1:
            warn(f"{file.name} holds images with different pixel sizes; attrs has the first one's")
        return labelled_array(stack, file)


def write_image(path: str | os.PathLike[str], image: ArrayLike) -> None:
    """Write an image or a stack, with its axes, sizes and units.

    Parameters
    ----------
    path : path or str
        It ends in .tif, or for a single picture also in .png or .npy. With .ome.tif it is OME.
        Otherwise what `read_image` gave keeps its file's dialect, ImageJ or OME.
    image : array_like
        As `read_image` gives it. A plain array ends with (height, width) or (height, width, 3).
        Its values and its type are written as they are.

    Returns
    -------
    None
        An earlier file is replaced only once the new one is whole.

    Examples
    --------
    >>> import tempfile
    >>> import xarray as xr
    >>> sizes = {"size_z": 0.5, "unit_z": "µm"}
    >>> stack = xr.DataArray(np.zeros((5, 8, 8), np.uint16), dims=("Z", "Y", "X"), attrs=sizes)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_image(f"{folder}/stack.tif", stack)
    ...     read_image(f"{folder}/stack.tif").attrs
    {'size_z': 0.5, 'unit_z': 'µm'}
    """
    file = user_path(path)
    with naming("image"):
        stack = stack_of(image)
    check_target(file, picture_of(stack, stack.pages[0]).pixels.dtype, len(stack.pages))
    write_stack(
        file, stack, lambda numbers: (picture_of(stack, stack.pages[n]).pixels for n in numbers)
    )
