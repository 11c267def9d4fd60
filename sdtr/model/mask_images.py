"""The grey levels that a viewer shows of an image."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps, ImageSequence
from PIL.ExifTags import Base as Tag

from sdtr.errors import InputError

_WHITE_IS_ZERO = 0  # a PhotometricInterpretation of TIFF
_IS_PREVIEW = 1  # a bit of its NewSubfileType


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
