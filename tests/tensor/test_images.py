import struct
import zlib

import numpy as np
import pytest
from PIL import Image, TiffImagePlugin
from scipy import ndimage

from polyr1 import InputError, examples, inpaint
from polyr1.formats.inpainting import picture_and_mask
from polyr1.formats.pictures import read_image, require_writable, write_image

PICTURE = examples.picture((45, 38))
SEEN = np.random.default_rng(0).random(PICTURE.shape) < 0.6


def psnr(picture, truth):
    return -10 * np.log10(np.mean((picture - truth) ** 2))


def test_the_default_beats_the_nearest_observed_value():
    filled = inpaint(np.where(SEEN, PICTURE, 99), SEEN)
    nearest = ndimage.distance_transform_edt(~SEEN, (1, 1, 99), False, True)
    assert psnr(filled, PICTURE) > psnr(PICTURE[tuple(nearest)], PICTURE) + 4
    assert (filled[SEEN] == PICTURE[SEEN]).all()
    np.testing.assert_array_equal(inpaint(np.where(SEEN, PICTURE, np.nan), n_jobs=2), filled)


@pytest.mark.parametrize("method", ["paper", "greedy"])
def test_separate_blocks_recover_a_picture_of_rank_one(method):
    truth = np.einsum("i,j,k", np.linspace(1, 2, 7), np.linspace(1, 3, 6), [0.1, 0.05, 0.15])
    seen = np.random.default_rng(1).random(truth.shape) < 0.6
    seen[..., 0] |= ~seen.any(axis=2)
    np.testing.assert_allclose(inpaint(truth * seen, seen, method, block=5), truth, atol=1e-6)
    seen[2:5, 2:5] = False
    assert psnr(inpaint(truth * seen, seen, method, rank=1, block=5), truth) > 25


@pytest.mark.parametrize("shape", [(1, 9), (3, 3, 1), (17, 9), (9, 30, 3)])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_any_size_and_type(shape, dtype):
    mask = np.random.default_rng(0).random(shape[:2]) < 0.5
    filled = inpaint(np.full(shape, 200, dtype), mask)
    assert (filled.shape, filled.dtype) == (shape, dtype) and (filled == 200).all()


def test_masks_from_files_and_alpha(tmp_path):
    rgb, seen = np.rint(255 * PICTURE).astype(np.uint8), SEEN[..., 0].copy()
    seen[10:30, 10:22] = False
    expected = inpaint(rgb, seen)
    Image.fromarray(seen).save(tmp_path / "mask.png")
    Image.fromarray(np.dstack([rgb, 255 * seen.astype(np.uint8)])).save(tmp_path / "torn.png")
    assert (inpaint(rgb, tmp_path / "mask.png") == expected).all()
    whole = inpaint(tmp_path / "torn.png")
    assert (whole[..., :3] == expected).all() and (whole[..., 3] == 255).all()
    for mask, message in (None, "marks"), (seen.T, "shape"), (seen & False, "no observed"):
        with pytest.raises(InputError, match=message):
            inpaint(rgb, mask)
    (tmp_path / "mask.png").write_bytes((tmp_path / "torn.png").read_bytes()[:200])
    with pytest.raises(InputError, match="damaged"):
        inpaint(rgb, tmp_path / "mask.png")


DEEP = np.random.default_rng(2).integers(1, 2**16, (5, 6, 4), dtype=np.uint16)
SHALLOW, WHOLE = (DEEP >> 8).astype(np.uint8), np.ones((5, 6), dtype=bool)


def png(path, rows, width, bits, color_type, *more):
    header = struct.pack(">IIBBBBB", width, len(rows), bits, color_type, 0, 0, 0)
    body = zlib.compress(b"".join(b"\0" + row.tobytes() for row in rows))
    chunks = b"IHDR" + header, *more, b"IDAT" + body, b"IEND"
    framed = [struct.pack(f">I{len(c)}sI", len(c) - 4, c, zlib.crc32(c)) for c in chunks]
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(framed))
    return path


def tiff(path, values, photometric, extra=None):
    height, width, samples = np.atleast_3d(values).shape
    tags = {256: width, 257: height, 258: 8 * values.itemsize, 262: photometric, 273: 8}
    tags |= {277: samples, 279: values.nbytes} | ({} if extra is None else {338: extra})
    tags[339] = " uif".index(values.dtype.kind)
    entries = b"".join(struct.pack("<HHII", tag, 3, 1, value) for tag, value in tags.items())
    start = b"II*\0" + struct.pack("<I", 8 + values.nbytes) + values.tobytes()
    path.write_bytes(start + struct.pack("<H", len(tags)) + entries + bytes(4))
    return path


@pytest.mark.parametrize(("channels", "color_type"), [(1, 0), (2, 4), (3, 2), (4, 6)])
def test_png_keeps_sixteen_bits(tmp_path, channels, color_type):
    values = DEEP[..., :channels].squeeze()
    path = png(tmp_path / "a.png", values.astype(">u2"), 6, 16, color_type)
    assert read_image(path).dtype == np.uint16
    np.testing.assert_array_equal(read_image(path), values)
    exif = Image.Exif()
    exif[0x0112] = 6
    png(path, values.astype(">u2"), 6, 16, color_type, b"eXIf" + exif.tobytes()[6:])
    np.testing.assert_array_equal(read_image(path), np.rot90(values, -1))


@pytest.mark.parametrize(("channels", "color_type"), [(1, 0), (3, 2)])
def test_a_transparent_color_marks_the_holes(tmp_path, channels, color_type):
    values = np.full((5, 6, channels), 1000, ">u2")
    values[2, 3] = 1001
    key = b"tRNS" + values[2, 3].tobytes()
    filled = inpaint(png(tmp_path / "a.png", values, 6, 16, color_type, key))
    assert (filled[..., :-1] == 1000).all() and (filled[..., -1] == 65535).all()


def test_a_transparent_grey_of_four_bits(tmp_path):
    path = png(tmp_path / "a.png", np.array([[0x3F]], np.uint8), 2, 4, 0, b"tRNS\0\x03")
    assert read_image(path).tolist() == [[[51, 0], [255, 255]]]


@pytest.mark.parametrize(
    ("picture", "kept"),
    [
        (SHALLOW[..., 0], "png tif webp bmp gif ppm"),
        (SHALLOW[..., :2], "png tif webp"),
        (SHALLOW[..., :3], "png tif webp bmp gif ppm"),
        (SHALLOW, "png tif webp"),
        (DEEP[..., 0], "png tif ppm"),
        (DEEP[..., :2], "png"),
        (DEEP[..., :3], "png"),
        (DEEP, "png"),
        (DEEP[..., 0].astype(np.int32), "png tif ppm"),
        (-DEEP[..., 0].astype(np.int32), "tif"),
        (DEEP[..., 0] / np.float32(2**16), "tif"),
    ],
)
def test_a_picture_is_written_whole_or_refused(tmp_path, picture, kept):
    suffixes = {"png", "tif", "webp", "bmp", "gif", "ppm"} | (set() if "bmp" in kept else {"jpg"})
    for suffix in suffixes:
        path = tmp_path / f"a.{suffix}"
        if suffix in kept:
            write_image(picture, path)
            back = np.atleast_3d(read_image(path))
            if np.atleast_3d(picture).shape[2] < 3 <= back.shape[2]:
                back = back[..., 2:]  # WebP and GIF hold grey as three equal channels
            np.testing.assert_array_equal(back, np.atleast_3d(picture), suffix)
        else:
            with pytest.raises(InputError, match=f"{picture.dtype} .*; use .(png|tif)"):
                write_image(picture, path)
            assert not path.exists()


def test_transparency_that_only_marks_holes_suits_any_format(tmp_path):
    torn = np.full((5, 6, 4), 255, np.uint8)
    torn[2, 3] = 0
    require_writable(torn, tmp_path / "a.jpg", picture_and_mask(torn, None)[1])
    write_image(inpaint(torn), tmp_path / "a.jpg")
    assert (read_image(tmp_path / "a.jpg") == 255).all()
    with pytest.raises(InputError, match="transparency"):
        require_writable(torn, tmp_path / "a.jpg", picture_and_mask(torn, WHOLE)[1])


def test_the_limits_of_gif_and_webp_are_named(tmp_path):
    with pytest.warns(UserWarning, match="256"):
        write_image(np.rint(255 * PICTURE).astype(np.uint8), tmp_path / "a.gif")
    with pytest.raises(InputError, match="16,383"):
        write_image(np.zeros((1, 20_000), np.uint8), tmp_path / "a.webp")


@pytest.mark.parametrize(
    ("values", "tags", "message"),
    [
        (DEEP[..., :3], [2], "16-bit color"),
        (DEEP, [2, 2], "16-bit color"),
        (DEEP[..., :2], [1, 2], "grey with alpha"),
        (DEEP[..., :3].astype(np.float32), [2], "floats in color"),
        (SHALLOW, [2, 0], "channels besides"),
        (DEEP[..., 0], [0], "white to black"),
        (SHALLOW[..., 0].astype(np.int8), [1], "negative"),
        (DEEP[..., 0].astype(np.uint32) << 16, [1], "unsigned"),
    ],
)
def test_tiffs_that_would_be_altered(tmp_path, values, tags, message):
    with pytest.raises(InputError, match=rf"a\.tif: .*{message}"):
        inpaint(tiff(tmp_path / "a.tif", values, *tags), WHOLE)


def test_deep_color_that_pillow_would_cut(tmp_path):
    colors = DEEP[..., :3].astype(">u2")
    for content in b"P6 6 5 65535\n" + colors.tobytes(), b"P3 1 1 1023\n1 2 3\n":
        (tmp_path / "a.ppm").write_bytes(content)
        with pytest.raises(InputError, match="bit color"):
            read_image(tmp_path / "a.ppm")
    opened = Image.open(png(tmp_path / "a.png", colors, 6, 16, 2))
    with opened, pytest.raises(InputError, match="file's name"):
        inpaint(opened, WHOLE)
    seen = DEEP[..., 0] > 2**15
    mask = tiff(tmp_path / "mask.tif", np.dstack([seen] * 3) * np.uint16(65535), 2)
    assert (picture_and_mask(SHALLOW[..., 0], mask)[1][..., 0] == seen).all()


@pytest.mark.parametrize("suffix", ["tif", "gif", "png", "webp", "ppm"])
def test_several_pages(tmp_path, suffix):
    first, second = (Image.fromarray(SHALLOW[..., k]) for k in (0, 1))
    path = tmp_path / f"a.{suffix}"
    if suffix == "ppm":
        first.save(path)
        path.write_bytes(2 * path.read_bytes())
    else:
        first.save(path, save_all=True, append_images=[second])
    for image, mask in (path, WHOLE), (SHALLOW, path):
        with pytest.raises(InputError, match="several pages"):
            inpaint(image, mask)


def test_previews_are_not_pages(tmp_path):
    photo, preview = Image.fromarray(SHALLOW[..., :3]), Image.new("RGB", (2, 2))
    photo.save(tmp_path / "a.jpg", "MPO", save_all=True, append_images=[preview])
    assert read_image(tmp_path / "a.jpg").shape == (5, 6, 3)
    with TiffImagePlugin.AppendingTiffWriter(tmp_path / "a.tif", new=True) as file:
        for page, is_preview in (photo, 0), (preview, 1):
            page.save(file, "TIFF", tiffinfo={254: is_preview})
            file.newFrame()
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif"), SHALLOW[..., :3])
