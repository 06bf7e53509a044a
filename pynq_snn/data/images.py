"""Decoding image files to 8-bit pixels of the size that a network takes."""

from __future__ import annotations

import io
import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.common.extras import require
from pynq_snn.data.request import ReadRequest
from pynq_snn.errors import warn
from pynq_snn.storage.binary import Malformed, check_size

if TYPE_CHECKING:
    from PIL.Image import Image

IMAGE_SUFFIXES = {".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".bmp", ".gif", ".tif", ".tiff"}
IMAGE_SUFFIXES |= {".webp", ".pgm", ".ppm", ".pbm"}

# Pillow's other plug-ins may start programs such as Ghostscript.
_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "TIFF", "WEBP", "PPM")
_MAGIC = (b"\x89PNG", b"\xff\xd8\xff")
_MAX_PIXELS = 1 << 26
_ORIENTATION_TAG = 0x0112


def is_image(start: bytes, suffix: str) -> bool:
    """Whether a file's first bytes or its suffix show an image."""
    return start.startswith(_MAGIC) or suffix in IMAGE_SUFFIXES


def read_image(raw: bytes, request: ReadRequest) -> NDArray[np.uint8]:
    """Return (channels, height, width), with one channel if the image is grey."""
    image = _opaque(_eight_bit(_decode(raw)), request)
    if request.grey:
        image = image.convert("L")
    pixels = np.asarray(_sized(image, request), np.uint8)
    if pixels.ndim == 2:
        return pixels[np.newaxis]
    planes = np.moveaxis(pixels, -1, 0)
    return planes[:1] if (planes[1:] == planes[0]).all() else planes


def _decode(raw: bytes) -> Image:
    pillow = require("PIL.Image")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about its own size limit and about damaged metadata
        try:
            image: Image = pillow.open(io.BytesIO(raw), formats=_FORMATS)
            check_size("the image", image.width * image.height, _MAX_PIXELS, "pixels")
            if getattr(image, "is_animated", False) and image.format != "MPO":
                raise Malformed("it holds several frames. Save each as an image of its own")
            image.load()
            if image.getexif().get(_ORIENTATION_TAG, 1) != 1:
                image = require("PIL.ImageOps").exif_transpose(image)
        except pillow.UnidentifiedImageError:
            raise Malformed("it is not an image, or its start is damaged") from None
        except (SyntaxError, TypeError, LookupError, pillow.DecompressionBombError) as error:
            raise Malformed(f"the image is damaged or too large ({error})") from error
    return image


def _eight_bit(image: Image) -> Image:
    if image.mode == "F":
        raise Malformed("its pixels are floating-point. Save them as .npy, and pass --pixel-max")
    if not image.mode.startswith("I"):
        return image
    deep: NDArray[Any] = np.asarray(image).astype(np.int64)
    if deep.min() < 0 or deep.max() > 0xFFFF:
        raise Malformed("its pixels have more than 16 bits. Save it with 8 or 16")
    if deep.max() > 0xFF:
        deep = (deep + 128) // 257
    elif deep.any():
        warn("a 16-bit image has no value above 255, so it was read as an 8-bit one")
    narrow: Image = require("PIL.Image").fromarray(deep.astype(np.uint8))
    return narrow


def _opaque(image: Image, request: ReadRequest) -> Image:
    if "transparency" not in image.info and image.mode not in ("RGBA", "LA", "PA", "P"):
        return image.convert("L" if image.mode in ("1", "L") else "RGB")
    image = image.convert("RGBA")
    if np.asarray(image)[..., 3].min() < 0xFF:
        if request.background is None:
            raise Malformed(
                "it has transparent pixels. Say what lies behind them: --background black or white"
            )
        backdrop = require("PIL.Image").new("RGBA", image.size, request.background)
        backdrop.alpha_composite(image)
        image = backdrop
    return image.convert("RGB")


def _sized(image: Image, request: ReadRequest) -> Image:
    if request.shape is None:
        return image
    if len(request.shape) == 3:
        wanted: tuple[int, int] | None = (request.shape[2], request.shape[1])
    elif request.shape[0] in (image.width * image.height, 3 * image.width * image.height):
        wanted = image.size
    else:
        wanted = _square(request.shape[0])
    if wanted == image.size:
        return image
    found = f"it is {image.width} x {image.height} pixels"
    if wanted is None:
        raise Malformed(f"{found}, but the network takes {request.size:,} values")
    if not request.resize:
        raise Malformed(
            f"{found}, but the network takes {wanted[0]} x {wanted[1]}. Pass --resize to scale it"
        )
    return image.resize(wanted, require("PIL.Image").BILINEAR)


def _square(size: int) -> tuple[int, int] | None:
    """The size of the square image, grey or RGB, that has so many values."""
    for depth in (1, 3):
        side = math.isqrt(size // depth)
        if depth * side * side == size:
            return side, side
    return None
