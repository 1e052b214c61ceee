"""Reading and writing pictures at their full depth."""

import io
import re
import struct
import warnings
import zlib
from typing import Any

import numpy as np

from polyr1.errors import InputError, LimitError, Polyr1Error, optional
from polyr1.support.arrays import Array
from polyr1.support.files import PathLike, atomic, checked_path, naming, read_bytes
from polyr1.support.resources import quiet

MAX_PIXELS = 50_000_000
FORMATS = "PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM"


# The formats that keep a picture, by the type of its values and its number of channels.
KEEPERS = {
    **{("uint8", channels): FORMATS for channels in (1, 3)},
    **{("uint8", channels): ("PNG", "TIFF", "WEBP") for channels in (2, 4)},
    ("uint16", 1): ("PNG", "TIFF", "PPM"),
    **{("uint16", channels): ("PNG",) for channels in (2, 3, 4)},
    ("int32", 1): ("TIFF",),
    ("float32", 1): ("TIFF", "PFM"),
}
CHANNELS = {1: "grey", 2: "grey with transparency", 3: "color", 4: "color with transparency"}
MAX_SIDES = {"WEBP": 16_383, "JPEG": 65_500, "GIF": 65_535}
GIF_COLORS = 256
SUBFILE, BITS, PHOTOMETRIC, EXTRA_SAMPLES, SAMPLE_FORMAT = 254, 258, 262, 338, 339  # TIFF's tags
AS_ARRAY = "read it with another library and give the array"


def is_pillow(image: Any) -> bool:
    return hasattr(image, "has_transparency_data")


def pixels_of(image: Any) -> Any:
    """Return the array of a Pillow image's colors, and anything else as it is."""
    if not is_pillow(image):
        return image
    if image.mode[0] in "IF":
        values = np.array(image)
        values = values.astype(values.dtype.newbyteorder("="))
        return _with_alpha(values, image.info.get("transparency"))
    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    return np.array(image.convert(mode + "A" if image.has_transparency_data else mode))


def _with_alpha(values: Array, transparent: Any) -> Array:
    """Turn the one transparent color that a 16-bit PNG may name into an alpha channel."""
    if transparent is None:
        return values
    is_shown = (np.atleast_3d(values) != transparent).any(axis=2)
    return np.dstack([values, 65535 * is_shown]).astype(np.uint16)


def read_image(path: PathLike, exact: bool = True) -> Array:
    """Read a picture as it is displayed: grey or RGB, with alpha last if it has any.

    What cannot be read at its full depth is refused, unless `exact` is off, as for a mask.
    """
    Image = optional("PIL.Image", "image")
    data, too_large = read_bytes(path), f"is past the limit of {MAX_PIXELS:,} pixels"
    with naming(path), quiet():
        try:
            image = Image.open(io.BytesIO(data), formats=FORMATS)
            if image.width * image.height > MAX_PIXELS:
                raise LimitError(too_large)
            if _has_more_pages(image, data):
                raise InputError("has several pages or frames; save each as a file of its own")
            if image.format == "PNG":
                return _png_pixels(image, data)
            if exact:
                require_whole(image)
            is_deep_pgm = (image.format, image.mode) == ("PPM", "I")
            return _upright(image).astype(np.uint16) if is_deep_pgm else _upright(image)
        except Polyr1Error:
            raise
        except Image.DecompressionBombError:
            raise LimitError(too_large) from None
        except Exception:  # Pillow's decoders raise many kinds
            if data[:2] in (b"II", b"MM"):
                raise InputError(
                    "is damaged, or is a kind of TIFF that is not read, such as floats in color, "
                    f"64-bit values or 16-bit grey with alpha; {AS_ARRAY}"
                ) from None
            raise InputError(f"is damaged, or is none of {', '.join(FORMATS)}") from None


def _upright(image: Any) -> Array:
    return pixels_of(optional("PIL.ImageOps", "image").exif_transpose(image))


def _has_more_pages(image: Any, data: bytes) -> bool:
    """Previews do not count: the further pictures in a camera's JPEG, and a TIFF's thumbnails."""
    if image.format == "PPM":
        depth = 2 if image.mode == "I" else 1
        end = image.tile[0][2] + image.width * image.height * len(image.getbands()) * depth
        return data[:2] in (b"P5", b"P6") and bool(re.match(rb"\s*P[1-6]\s", data[end : end + 9]))
    if image.format == "MPO" or not getattr(image, "is_animated", False):
        return False
    if image.format != "TIFF":
        return True
    pages = optional("PIL.ImageSequence", "image").Iterator(image)
    if any(page.tell() and not page.tag_v2.get(SUBFILE, 0) & 1 for page in pages):
        return True
    image.seek(0)
    return bool(image.tag_v2.get(SUBFILE, 0) & 1)


def require_whole(image: Any) -> None:
    """Refuse a Pillow image whose values would be cut or altered on the way to an array."""
    if image.mode == "LAB":
        raise InputError(f"its colors are {image.mode}; convert it to RGB, or {AS_ARRAY}")
    if not getattr(image, "tile", None):  # the pixels are in memory, so no file has more of them
        return
    tags, decoding = getattr(image, "tag_v2", {}), image.tile[0][3]
    bits, is_wide = max(tags.get(BITS, (8,))), image.mode[0] in "IF"
    if image.format == "PPM" and isinstance(decoding, tuple) and image.mode != "1":
        bits = int(decoding[1]).bit_length()
    if image.format == "PNG" and ";16" in str(decoding) and not is_wide:
        raise InputError("Pillow would cut its 16 bits to 8; give the file's name instead")
    if bits > 8 and not is_wide:
        raise InputError(
            f"its {bits}-bit color would be cut to 8 bits; save it as a 16-bit PNG, or {AS_ARRAY}"
        )
    if image.format != "TIFF":
        return
    if 0 in tags.get(EXTRA_SAMPLES, ()):
        raise InputError(f"it has channels besides color and transparency; {AS_ARRAY}")
    if is_wide and tags.get(PHOTOMETRIC) == 0:
        raise InputError(f"its {bits}-bit values run from white to black; {AS_ARRAY}")
    # Pillow takes every 8-bit integer as unsigned, and every 32-bit one as signed.
    kind = bits, tags.get(SAMPLE_FORMAT, (1,))[0]
    if kind == (8, 2) and np.max(image) > 127:
        raise InputError(f"it has negative 8-bit values; {AS_ARRAY}")
    if kind == (32, 1) and np.min(image) < 0:
        raise InputError(f"it has unsigned 32-bit values of 2**31 or more; {AS_ARRAY}")


def _png_pixels(image: Any, data: bytes) -> Array:
    """Read a PNG at its full depth. Of 16-bit channels, Pillow unpacks one byte at a time."""
    layout, transparent = image.tile[0][3], image.info.get("transparency")

    def unpacked(layout: str) -> Array:
        part = optional("PIL.Image", "image").open(io.BytesIO(data), formats=["PNG"])
        tile = part.tile[0]
        part.tile = [tile._replace(args=layout) if hasattr(tile, "args") else (*tile[:3], layout)]
        part.info.pop("transparency", None)
        return _upright(part).astype(np.uint16)

    if layout == "LA;16B":
        both = unpacked("RGBA")
        return both[..., ::2] << 8 | both[..., 1::2]
    if layout in ("RGB;16B", "RGBA;16B"):
        return _with_alpha(unpacked(layout) << 8 | unpacked(layout[:-1] + "L"), transparent)
    if layout in ("L;2", "L;4") and transparent and transparent < (count := 2 ** int(layout[-1])):
        # Pillow stretches these greys to 8 bits, but not the transparent one.
        image.info["transparency"] = transparent * 255 // (count - 1)
    pixels = _upright(image)
    return pixels.astype(np.uint16) if layout == "I;16B" else pixels


def require_image_suffix(path: PathLike) -> str:
    """Return the format that a name ends in, or refuse it if no picture can be written under it."""
    suffix = checked_path(path).suffix.lower()
    if (kind := optional("PIL.Image", "image").registered_extensions().get(suffix)) not in FORMATS:
        raise InputError(f"{path}: the name must end in .png, .tif, .jpg or the like")
    return kind


def require_writable(picture: Array, path: PathLike, seen: Array | None = None) -> Array:
    """Return a picture in a form that the file's format keeps, or refuse the file's name.

    With `seen`, only the observed entries count, so this can be asked before the holes are filled.
    """
    kind, X = require_image_suffix(path), np.atleast_3d(picture)
    kinds = {kind, "PFM"} if checked_path(path).suffix.lower() == ".pfm" else {kind}
    known = np.ones(X.shape[:2], dtype=bool) if seen is None else seen[..., -1]
    if max(X.shape[:2]) > MAX_SIDES.get(kind, MAX_PIXELS):
        raise InputError(
            f"{path}: {kind} holds at most {MAX_SIDES[kind]:,} pixels a side; use .png"
        )
    forms = [X]
    if X.shape[2] in (2, 4) and X.dtype.kind == "u":
        if (X[known, -1] == np.iinfo(X.dtype).max).all():  # it is opaque
            forms += [X[..., :-1]]
    elif X.dtype == np.int32 and ((X[known] >= 0) & (X[known] < 2**16)).all():
        forms += [X.astype(np.uint16)]
    for form in forms:
        if kinds.intersection(KEEPERS.get((form.dtype.name, form.shape[2]), ())):
            return form[..., 0] if form.shape[2] == 1 else form
    keepers = KEEPERS.get((X.dtype.name, X.shape[2]), ())
    remedy = "use .png" if "PNG" in keepers else "use .tif" if keepers else "save it with NumPy"
    content = CHANNELS.get(X.shape[2], f"{X.shape[2]} channels")
    raise InputError(f"{path}: {X.dtype.name} {content} cannot be written as {kind}; {remedy}")


def write_image(picture: Array, path: PathLike) -> None:
    """Write a picture in the format that the file's name ends in. Only JPEG and GIF round it."""
    Image, kind = optional("PIL.Image", "image"), require_image_suffix(path)
    picture = require_writable(picture, path)
    with atomic(path) as scratch:
        if kind == "PNG" and picture.dtype == np.uint16:
            scratch.write_bytes(_deep_png(np.atleast_3d(picture)))
            return
        is_deep_pgm = kind == "PPM" and picture.dtype == np.uint16  # Pillow 10 writes it from int32
        image = Image.fromarray(picture.astype(np.int32) if is_deep_pgm else picture)
        if kind == "GIF" and image.getcolors(GIF_COLORS) is None:
            message = f"{path}: GIF keeps only {GIF_COLORS} of the picture's colors; .png keeps all"
            warnings.warn(message, stacklevel=2)
        try:
            image.save(
                scratch, kind, **({"lossless": True, "exact": True} if kind == "WEBP" else {})
            )
        except (ValueError, TypeError, KeyError) as error:
            raise InputError(f"{path}: cannot be written: {error}; try .png or .tif") from None


def _deep_png(X: Array) -> bytes:
    """Encode 16-bit channels, of which Pillow writes no more than one."""
    height, width, channels = X.shape
    rows = np.ascontiguousarray(X, dtype=">u2").reshape(height, -1).view(np.uint8)
    # Each row starts with its filter, and filter 2 stores the difference from the row above.
    filtered = np.insert(np.diff(rows, axis=0, prepend=np.zeros_like(rows[:1])), 0, 2, axis=1)
    color_type = {1: 0, 2: 4, 3: 2, 4: 6}[channels]
    header = struct.pack(">IIBBBBB", width, height, 16, color_type, 0, 0, 0)
    chunks = b"IHDR" + header, b"IDAT" + zlib.compress(filtered.tobytes()), b"IEND"
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )
