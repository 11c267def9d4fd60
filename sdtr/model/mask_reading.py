"""Find a mask's cells in an array, an image, a labelled array or a file."""

import io
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps, ImageSequence, UnidentifiedImageError
from PIL.ExifTags import Base as Tag

from sdtr.errors import InputError, why_unreadable
from sdtr.model.sites import coordinate_named

MAX_SIDE = 8192
_ROUNDING = 0.01  # of a spacing, as labels may be in single precision
_NO_ORIGIN = (
    "the mask's labels give its directions, but sites are counted from its centre: "
    "shift x and y so that they pass through 0 at the origin"
)

_WHITE_IS_ZERO = 0  # a PhotometricInterpretation of TIFF
_IS_PREVIEW = 1  # a bit of its NewSubfileType

_MOST_BYTES = 9 * MAX_SIDE**2
_WHITES = (1, 255, 65535)


class _Axis(NamedTuple):
    name: str | None  # x, y, or None for any other
    labels: Any  # None if there are none


def as_labelled(cells: NDArray[np.bool_], source: Any) -> NDArray[np.bool_]:
    """Return `cells` as a picture around the origin. With no axis x or y, it is one already."""
    down, across = _axes(source)
    if not down.name and not across.name:
        return cells
    if down.name == across.name:
        raise InputError(f"both axes of the mask are {down.name}: name one x and the other y")
    if down.name == "x" or across.name == "y":
        cells, down, across = cells.T, across, down
    labels = {"y": down.labels, "x": across.labels}
    offsets = _offsets({n: _in_spacings(n, each) for n, each in labels.items() if each is not None})
    rows, columns = (
        offsets.get(name, np.arange(count) - count // 2)
        for name, count in zip(labels, cells.shape, strict=True)
    )
    height, width = (max(-2 * int(each.min()), 2 * int(each.max()) + 1) for each in (rows, columns))
    if max(height, width) > MAX_SIDE:
        raise InputError(f"a mask reaches at most {MAX_SIDE // 2} sites from the origin: shift it")
    picture = np.zeros((height, width), bool)
    picture[np.ix_(height // 2 + rows, width // 2 + columns)] = cells
    return picture


def _axes(source: Any) -> list[_Axis]:
    if hasattr(source, "dims"):
        return [_xarray_axis(source, dim) for dim in source.dims]
    if {"x", "y"} <= set(map(coordinate_named, getattr(source, "columns", ()))):
        raise InputError("a table with columns x and y is a list of sites: pivot it to get a mask")
    return list(map(_pandas_axis, getattr(source, "axes", ()))) or [_Axis(None, None)] * 2


def _xarray_axis(array: Any, dim: Any) -> _Axis:
    along = {
        n: each.values for n, each in getattr(array, "coords", {}).items() if each.dims == (dim,)
    }
    name = next(filter(coordinate_named, [*along, dim]), dim)
    return _Axis(coordinate_named(name), along.get(name))


def _pandas_axis(index: Any) -> _Axis:
    is_default = index.name is None and list(index) == list(range(len(index)))
    return _Axis(coordinate_named(index.name), None if is_default else index)


def _in_spacings(name: str, labels: Any) -> NDArray[np.float64]:
    """Return the labels in units of their spacing, which is one site."""
    with suppress(TypeError, ValueError):
        places = np.asarray(labels, float)
        if places.ndim == 1 and np.isfinite(places).all():
            gaps = np.diff(np.sort(places)) if len(places) > 1 else np.ones(1)
            if gaps.min() > (1 - _ROUNDING) * gaps.max():
                return np.asarray(places / gaps.mean())
    raise InputError(
        f"the labels of {name} must be evenly spaced numbers: "
        "relabel the mask, or give its bare values with the top row first"
    )


def _offsets(places: dict[str, NDArray[np.float64]]) -> dict[str, NDArray[np.int64]]:
    """Return how far each row lies below the origin, or each column to its right."""
    has_zero = all(np.abs(each).min() < _ROUNDING for each in places.values())
    # Labels that only count pixels have a zero too, but nobody chose that corner as the origin.
    names_origin = has_zero and any(each.min() < -_ROUNDING for each in places.values())
    offsets, is_shifted = {}, False
    for name, each in places.items():
        forward = -each if name == "y" else each
        origin = 0 if names_origin else forward.min() + len(forward) // 2
        offsets[name] = np.rint(forward - origin).astype(np.int64)
        is_shifted |= abs(origin) > 1 - _ROUNDING
    if is_shifted:
        warnings.warn(_NO_ORIGIN, stacklevel=2)
    return offsets


def shown_levels(image: Image.Image) -> NDArray[Any]:
    """Return the levels, with 0 for black. An image of several pages or frames is refused."""
    levels = _page_levels(image)
    # A caller who turned to a later page chose it. Photoshop's frames are layers of one page.
    if image.tell() or image.format == "PSD" or (pages := getattr(image, "n_frames", 1)) == 1:
        return levels
    if image.format != "TIFF" or not _has_only_copies(image, levels):
        raise InputError(f"the image has {pages} pages or frames: save the mask alone")
    return levels


def _has_only_copies(tiff: Image.Image, first: NDArray[Any]) -> bool:
    """Say whether every page is the first again, or a preview of it."""
    try:
        return all(
            (page.tell() and _tiff_tags(page).get(Tag.NewSubfileType, 0) & _IS_PREVIEW)
            or np.array_equal(_page_levels(page), first)
            for page in ImageSequence.Iterator(tiff)
        )
    finally:
        tiff.seek(0)


def _tiff_tags(image: Image.Image) -> Any:
    return getattr(image, "tag_v2", {})


def _page_levels(page: Image.Image) -> NDArray[Any]:
    tags, upright = _tiff_tags(page), ImageOps.exif_transpose(page)
    # Pillow would clip deep levels to 8 bits, and never inverts them.
    if page.mode.startswith(("I", "F")):
        levels = np.asarray(upright)
        _check_opaque(levels != page.info.get("transparency"))
        if tags.get(Tag.PhotometricInterpretation) != _WHITE_IS_ZERO:
            return levels
        return np.asarray((max(1, levels.max()) if page.mode == "F" else 65535) - levels)
    if tags and Tag.PhotometricInterpretation not in tags:
        raise InputError("this TIFF does not say whether 0 is black or white: save it as a PNG")
    grey, alpha = map(np.asarray, upright.convert("LA").split())
    _check_opaque(alpha == 255)
    return _lighter_of_two(np.asarray(upright), grey) if page.mode == "P" else grey


def _check_opaque(is_opaque: NDArray[np.bool_]) -> None:
    if not is_opaque.all():
        raise InputError("the image has transparent pixels: make them black or white")


def _lighter_of_two(entries: NDArray[Any], grey: NDArray[Any]) -> NDArray[Any]:
    """Mark the lighter colour if the palette has two in use. Otherwise return `grey`."""
    is_light = grey > grey.min()
    if not is_light.any():
        return grey
    dark, light = entries[~is_light], entries[is_light]
    if np.ptp(dark) or np.ptp(light):
        return grey
    if grey.min() and dark[0] > light[0]:
        raise InputError(
            "the palette's first colour is the lighter of the two, so either may mark the cells: "
            "make them white, and the rest black"
        )
    return np.asarray(is_light)


def cells_of(source: Any) -> NDArray[np.bool_]:
    """Return where the cells are, as a picture that has the origin at its centre."""
    if np.ma.is_masked(source):
        raise InputError("this array has masked entries: say what they hold, as with .filled(0)")
    levels = shown_levels(source) if isinstance(source, Image.Image) else _as_array(source)
    if levels.ndim != 2 or levels.size == 0:
        raise InputError(f"a mask is a two-dimensional array, but this has shape {levels.shape}")
    if max(levels.shape) > MAX_SIDE:
        raise InputError(f"a mask has at most {MAX_SIDE} sites a side, not {max(levels.shape)}")
    cells = levels != 0 if levels.dtype.kind in "biuf" else None
    if cells is not None and not cells.any():
        raise InputError("the mask has no cell: mark cells with 1 or white")
    if cells is None or levels.max().item() not in _WHITES or (levels[cells] != levels.max()).any():
        raise InputError(
            "a mask holds only 0 or black (empty) and one of 1, 255 or white (cell): threshold it"
        )
    return as_labelled(cells, source)


def _as_array(source: Any) -> NDArray[Any]:
    try:
        return np.asarray(source)
    except (TypeError, ValueError):
        kind = type(source).__name__
        raise InputError(f"a mask is a two-dimensional array, but this {kind} is none") from None


def cells_in_file(path: Path) -> NDArray[np.bool_]:
    name = repr(str(path))
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {name}: {why_unreadable(path, error)}") from None
    try:
        return cells_of(_opened(content))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except UnidentifiedImageError:
        raise InputError(
            f"cannot read {name}: it is damaged, or it is no .npy or image file"
        ) from None
    except Exception as error:  # the decoders raise errors of many kinds for a damaged file
        raise InputError(f"cannot read {name}, which may be damaged: {error}") from None


def _opened(content: bytes) -> Any:
    if len(content) > _MOST_BYTES:
        raise InputError(f"the file is too large for a mask of {MAX_SIDE} sites a side")
    file = io.BytesIO(content)
    if not content.startswith(np.lib.format.MAGIC_PREFIX):
        Image.open(file).verify()  # decoding alone passes over the checksums of a PNG
        return Image.open(file)
    array = np.load(file, allow_pickle=False)
    if file.read(1):
        raise InputError("the file goes on after its first array: save the mask alone")
    return array
