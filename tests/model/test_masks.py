"""A mask is what a viewer shows or what its labels say, or else it is refused."""

import io
import json
import struct
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, TiffImagePlugin

from sdtr import InputError, Model
from sdtr.model.mask import to_mask
from sdtr.pipeline.config import load_config
from sdtr.sweeps.sweep import model_attributes

CELLS = np.array([[1, 0, 0, 0], [1, 1, 1, 0], [0, 1, 0, 0]], np.uint8)
BLACK, WHITE, RED, PURPLE, YELLOW = (0, 0, 0), (255,) * 3, (128, 0, 0), (68, 1, 84), (253, 231, 37)
# How a picture is stored so that each EXIF orientation shows it upright.
STORED = {
    1: np.asarray,
    2: np.fliplr,
    3: lambda shown: np.rot90(shown, 2),
    4: np.flipud,
    5: np.transpose,
    6: np.rot90,
    7: lambda shown: np.rot90(shown, 2).T,
    8: lambda shown: np.rot90(shown, -1),
}


def read(source):
    return to_mask(source).cells().tolist()


def grey(cells):
    return Image.fromarray(255 * cells)


def deep(cells):
    return Image.fromarray(65535 * cells.astype(np.uint16))


def paletted(cells, *colours):
    image = Image.fromarray(cells)
    image.putpalette([level for colour in colours for level in colour])
    return image


def saved(image, name, orientation=None, **options):
    if orientation:
        options["exif"] = Image.Exif()
        options["exif"][0x0112] = orientation
    image.save(name, **options)
    return name


def retagged_tiff(image, tag=262, value=0):
    """Write the levels as they are, and then replace the entry that says that 0 is black."""
    image.save(file := io.BytesIO(), "TIFF")
    old, new = (struct.pack("<HHIH", number, 3, 1, v) for number, v in ((262, 1), (tag, value)))
    assert file.getvalue().count(old) == 1
    Path("retagged.tif").write_bytes(file.getvalue().replace(old, new))
    return "retagged.tif"


def labelled(cells):
    rows, columns = cells.shape
    labels = {"y": rows // 2 - np.arange(rows), "x": np.arange(columns) - columns // 2}
    return xr.DataArray(cells, labels, ("y", "x"))


@pytest.mark.parametrize("white", [np.uint8(255), np.uint16(65535), np.float32(1)])
def test_a_tiff_in_which_zero_is_white_is_not_inverted(white):
    name = retagged_tiff(Image.fromarray(white * (1 - CELLS)))
    assert read(name) == CELLS.tolist()
    with Image.open(name) as image:
        assert read(image) == CELLS.tolist()


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.webp"])
def test_an_image_is_turned_as_its_orientation_says(name):
    for orientation, stored in STORED.items():
        assert read(saved(grey(stored(CELLS)), name, orientation, lossless=True)) == CELLS.tolist()


@pytest.mark.parametrize("name", ["a.tif", "a.gif", "a.png", "a.webp"])
def test_an_image_of_several_pages_is_refused_unless_one_is_chosen(name):
    others = [grey(1 - CELLS), grey(CELLS[::-1])]
    saved(grey(CELLS), name, save_all=True, append_images=others, lossless=True)
    with pytest.raises(InputError, match=f"{name}.* 3 pages"):
        Model(mask=name)
    with Image.open(name) as image:
        with pytest.raises(InputError, match="3 pages"):
            Model(mask=image)
        assert image.tell() == 0
        image.seek(2)
        assert read(image) == CELLS[::-1].tolist()


def test_a_preview_or_a_copy_is_no_second_page():
    with TiffImagePlugin.AppendingTiffWriter("a.tif", new=True) as file:
        for cells, tags in ((CELLS, {}), (CELLS[::2, ::2], {254: 1}), (CELLS, {})):
            grey(cells).save(file, "TIFF", tiffinfo=tags)
            file.newFrame()
    assert read("a.tif") == CELLS.tolist()


@pytest.mark.parametrize("white", [np.uint8(255), np.uint16(65535), np.float64(255), np.int8(1)])
def test_an_array_may_hold_the_levels_of_an_image(white):
    np.save("a.npy", white * CELLS.astype(white.dtype))
    assert read(np.load("a.npy")) == read("a.npy") == CELLS.tolist()


@pytest.mark.parametrize(
    "image",
    [
        paletted(CELLS, BLACK, RED),
        paletted(CELLS, PURPLE, YELLOW),
        paletted(1 - CELLS, WHITE, BLACK),
        paletted(1 - CELLS, RED, BLACK),
    ],
)
def test_the_lighter_colour_of_a_palette_marks_the_cells(image):
    assert read(image) == read(saved(image, "a.png")) == CELLS.tolist()


def two_arrays():
    with Path("a.npy").open("wb") as file:
        np.save(file, CELLS)
        np.save(file, 1 - CELLS)
    return "a.npy"


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: saved(paletted(CELLS, WHITE, RED), "a.png"), "either may mark the cells"),
        (lambda: saved(paletted(CELLS + CELLS[::-1], BLACK, RED, WHITE), "a.png"), "threshold"),
        (lambda: saved(Image.fromarray(254 * CELLS + 1), "a.png"), "threshold"),
        (lambda: saved(deep(CELLS), "a.png", transparency=65535), "transparent"),
        (lambda: saved(grey(CELLS).convert("1"), "a.png", transparency=1), "transparent"),
        (lambda: saved(paletted(CELLS, BLACK, RED), "a.gif", transparency=0), "transparent"),
        (lambda: saved(grey(0 * CELLS), "a.png"), "no cell"),
        (lambda: retagged_tiff(grey(CELLS), tag=263), "whether 0 is black"),
        (lambda: retagged_tiff(Image.fromarray(CELLS.astype(np.uint16))), "threshold"),
        (two_arrays, "after its first array"),
    ],
)
def test_a_doubtful_file_is_refused_by_name(make, cause):
    name = make()
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        Model(mask=name)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["a.png", "a.npy"])
def test_a_damaged_file_is_refused_by_name_or_read_rightly(name):
    np.save("a.npy", CELLS)
    whole = Path(name if name == "a.npy" else saved(grey(CELLS), name)).read_bytes()
    refusals = []
    for at in range(len(whole)):
        for content in (whole[:at], whole[:at] + bytes([whole[at] ^ 8]) + whole[at + 1 :]):
            Path(name).write_bytes(content)
            try:
                assert read(name) == CELLS.tolist()
            except InputError as error:
                refusals.append(str(error))
    assert len(refusals) > len(whole)
    assert all(name in message for message in refusals)


def test_labels_say_which_way_an_array_lies():
    array = labelled(CELLS)
    rising = array.sortby("y")
    forms = [array.T, rising, rising.T.rename(x="X", y="Y"), array.isel(x=[2, 0, 3, 1])]
    forms += [rising.to_pandas(), rising.T.to_pandas(), rising.T.swap_dims(x="i", y="j")]
    forms += [array.T.drop_vars(["x", "y"]), xr.DataArray(CELLS), pd.DataFrame(CELLS)]
    forms += [pd.read_csv(io.StringIO(rising.to_pandas().to_csv()), index_col=0)]
    for form in forms:
        assert Model(mask=form).identity() == Model(mask=CELLS).identity()


@pytest.mark.parametrize(("right", "up"), [(2, 0), (-1, 0), (0, -1), (1, 1)])
def test_labels_say_where_the_origin_is(right, up):
    array = labelled(CELLS)
    array = array.assign_coords(x=array.x + right, y=array.y + up)
    mask = to_mask(array)
    assert mask == to_mask(array.assign_coords(x=np.float32(0.3) * array.x, y=0.3 * array.y))
    assert mask.cells().sum() == CELLS.sum()
    for (y, x), cell in array.to_series().items():
        assert mask.holds_cell(x, y) == cell


@pytest.mark.filterwarnings("error")
def test_labels_that_name_no_origin_give_only_the_directions():
    array = labelled(CELLS).sortby("y").T
    assert read(array.assign_coords(x=[-1.5, -0.5, 0.5, 1.5])) == CELLS.tolist()
    for labels in ({"x": range(4), "y": range(3)}, {"x": 5e5 + 30 * array.x}):
        with pytest.warns(UserWarning, match="counted from its centre"):
            assert read(array.assign_coords(labels)) == CELLS.tolist()


@pytest.mark.parametrize(
    ("mask", "cause"),
    [
        (labelled(CELLS).assign_coords(x=[-2, 0, 1, 2]), "labels of x"),
        (labelled(CELLS).assign_coords(y=[0, 0, 0]), "labels of y"),
        (labelled(CELLS).assign_coords(y=[0, 0, 1]), "labels of y"),
        (labelled(CELLS).assign_coords(y=list("abc")), "labels of y"),
        (labelled(np.ones((3, 5000))).assign_coords(x=np.arange(5000)), "at most 4096 sites"),
        (labelled(CELLS).to_dataset(name="cells"), "two-dimensional"),
        (pd.DataFrame({"x": [0, 1, 1], "y": [0, 1, 0]}), "list of sites"),
        (np.ma.masked_array(CELLS, CELLS[::-1]), "masked entries"),
        (CELLS + 254 * CELLS * CELLS[::-1], "threshold"),
    ],
)
def test_a_doubtful_array_is_refused(mask, cause):
    with pytest.raises(InputError, match=cause):
        Model(mask=mask)


def test_the_text_in_a_datasets_attributes_is_a_mask_even_in_a_config():
    text = model_attributes(Model(mask=CELLS))["mask"]
    Path("config.yaml").write_text(f"model:\n  mask: {json.dumps(text)}")
    assert load_config().setup.model.mask == Model(mask=text).mask == to_mask(CELLS)


@settings(max_examples=15)
@given(st.integers(0), st.integers(2, 11), st.integers(2, 11), st.sampled_from(list(STORED)))
def test_a_random_mask_is_the_same_in_every_form(seed, rows, columns, orientation):
    cells = np.random.default_rng(seed).integers(0, 2, (rows, columns), np.uint8)
    cells[0, 0], cells[0, -1], cells[-1, 0], cells[-1, -1] = 1, 0, 0, 0
    cells[0, 1], cells[1, 0] = columns > 2, 0  # so no turn or reflection leaves it as it is
    stored = STORED[orientation](cells)
    images = [grey(stored).convert(mode) for mode in ("1", "L", "LA", "P", "RGB", "RGBA")]
    images += [deep(stored), paletted(stored, PURPLE, YELLOW)]
    forms = [
        saved(image, f"{number}.{suffix}", orientation)
        for number, image in enumerate(images)
        for suffix in ("png", "tif")
    ]
    forms += [saved(grey(cells), f"a.{suffix}") for suffix in ("bmp", "gif", "pgm", "tga")]
    forms += [saved(deep(stored), "packed.tif", orientation, compression="tiff_lzw")]
    forms += [saved(grey(cells).convert("CMYK"), "ink.tif"), retagged_tiff(deep(1 - cells))]
    np.save("a.npy", np.asfortranarray(255 * cells))
    array = labelled(cells).sortby("y").T
    for form in [*forms, "a.npy", array, array.to_pandas(), cells.tolist(), np.ma.array(cells)]:
        assert read(form) == cells.tolist(), form
