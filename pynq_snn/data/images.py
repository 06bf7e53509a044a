"""Images, from files or from PIL, as pixels of the size that a network takes."""

from __future__ import annotations

import io
import math
import re
import sys
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.common.extras import require
from pynq_snn.data.request import Contents, ReadRequest
from pynq_snn.data.values import to_pixels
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
_DEEP_WHITE = 0xFFFF
_DEEP_COLOUR = re.compile(r"(RGB[AX]?|LA);16[BLN]")
# A binary PGM or PPM file's kind, width, height and value of white.
_NETPBM_HEADER = re.compile(rb"P([56])" + rb"(?:\s|#[^\r\n]*[\r\n])+(\d{1,10})" * 3 + rb"\s")


def is_image(start: bytes, suffix: str) -> bool:
    """Whether a file's first bytes or its suffix show an image."""
    return start.startswith(_MAGIC) or suffix in IMAGE_SUFFIXES


def is_pil_image(data: object) -> bool:
    return hasattr(data, "getbands")


class ImageReader:
    """Reads a set of images, which share one value for white."""

    def __init__(self, request: ReadRequest) -> None:
        self._request = request
        # The largest value of each image that has more than 8 bits, and None for the others.
        self._peaks: list[int | None] = []

    def from_bytes(self, raw: bytes) -> NDArray[Any]:
        """Return (channels, height, width), with one channel if the image is grey."""
        image, top = _decode(raw)
        if top is None:
            return self._from_upright(image)
        # Pillow has scaled these to its own range, or cut them to their high bytes.
        values = np.asarray(image).astype(np.float64)
        is_cut = top == _DEEP_WHITE and image.format != "PPM"
        values *= 256 if is_cut else top / (_DEEP_WHITE if image.mode == "I" else 255)
        colours = values[..., :3] if values.ndim == 3 else values
        if white := self._request.pixel_max:
            if is_cut:
                values += np.asarray(_decode(raw, low_bytes=True)[0])
            return self._planes(_from_array(to_pixels(colours.round(), white), image), 0)
        peak = colours.max() * _DEEP_WHITE / top
        image = _from_array(to_pixels(colours, top), image) if image.mode == "I" else image
        return self._planes(image, max(int(peak), 256))

    def from_image(self, image: Image) -> NDArray[Any]:
        return self._from_upright(_upright(image))

    def _from_upright(self, image: Image) -> NDArray[Any]:
        if image.mode == "F":  # on a scale that the whole set must show, as an array's is
            self._peaks.append(None)
            return np.asarray(_sized(image, self._request))[np.newaxis]
        if not image.mode.startswith("I"):
            return self._planes(image, None)
        values = np.asarray(image)
        peak = int(values.max())
        white = self._request.pixel_max or (_DEEP_WHITE if peak > 255 else 255)
        return self._planes(_from_array(to_pixels(values, white), image), peak)

    def stacked(self, images: list[NDArray[Any]]) -> Contents:
        """Join all that this has read. Grey images among colour ones get three channels."""
        if len({(image.shape[1:], image.dtype) for image in images}) > 1:
            raise Malformed("its images differ in size, or only some are floating-point")
        shape = max(image.shape for image in images)
        samples = np.stack([np.broadcast_to(image, shape) for image in images])
        peaks = {place: peak for place, peak in enumerate(self._peaks) if peak is not None}
        top, is_given = max(peaks.values(), default=0), self._request.pixel_max is not None
        if top > 255 and not is_given:
            dark = [place for place, peak in peaks.items() if peak <= 255]
            samples[dark] = samples[dark] > 128  # a 257th of it, as the others have
        if 0 < top <= _DEEP_WHITE // 4 and not is_given:
            warn(
                f"the 16-bit images reach only {top:,}, and {_DEEP_WHITE if top > 255 else 255:,} "
                "was taken as white. If white has another value, pass it with --pixel-max"
            )
        is_settled = samples.dtype == np.uint8 and (bool(peaks) or not is_given)
        return Contents(samples, are_images=True, white=255 if is_settled else None)

    def _planes(self, image: Image, peak: int | None) -> NDArray[np.uint8]:
        self._peaks.append(peak)
        image = _opaque(image, self._request)
        if self._request.grey:
            image = image.convert("L")
        pixels = np.asarray(_sized(image, self._request), np.uint8)
        if pixels.ndim == 2:
            return pixels[np.newaxis]
        planes = np.moveaxis(pixels, -1, 0)
        return planes[:1] if (planes[1:] == planes[0]).all() else planes


def _decode(raw: bytes, low_bytes: bool = False) -> tuple[Image, int | None]:
    """Also return the file's largest possible value, if Pillow does not keep its deep values."""
    pillow = require("PIL.Image")
    raw, top = _in_full_range(raw)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about its own size limit and about damaged metadata
        try:
            image = pillow.open(io.BytesIO(raw), formats=_FORMATS)
            check_size("the image", image.width * image.height, _MAX_PIXELS, "pixels")
            if getattr(image, "is_animated", False) and image.format != "MPO":
                raise Malformed("it holds several frames. Save each as an image of its own")
            top = top or _lost_range(image)
            if low_bytes:
                image.tile = [_with_bytes_swapped(tile) for tile in image.tile]
            image = _upright(image)
        except pillow.UnidentifiedImageError:
            raise Malformed("it is not an image, or its start is damaged") from None
        except (SyntaxError, TypeError, LookupError, pillow.DecompressionBombError) as error:
            raise Malformed(f"the image is damaged or too large ({error})") from error
    return image, top


def _in_full_range(raw: bytes) -> tuple[bytes, int | None]:
    """A binary PGM or PPM file scaled to its whole range, and its old white if that is over 255.

    Pillow does this only from 9.1 on, and the boards have 9.0. Other files stay as they are.
    """
    if not (header := _NETPBM_HEADER.match(raw)):
        return raw, None
    kind, width, height, white = map(int, header.groups())
    is_grey, is_deep = kind == 5, white > 255
    full, scaled_type = (_DEEP_WHITE, ">u2") if is_grey and is_deep else (255, "u1")
    if white == full:
        return raw, None
    check_size("the image", width * height, _MAX_PIXELS, "pixels")
    count, stored_type = width * height * (1 if is_grey else 3), ">u2" if is_deep else "u1"
    if not 0 < white <= _DEEP_WHITE or len(raw) - header.end() < count * (1 + is_deep):
        raise Malformed("the image is truncated or damaged")
    levels = np.rint(np.arange(_DEEP_WHITE + 1) / white * full).clip(0, full).astype(scaled_type)
    pixels = levels[np.frombuffer(raw, stored_type, count, header.end())].tobytes()
    return b"P%d %d %d %d\n" % (kind, width, height, full) + pixels, white if is_deep else None


def _upright(image: Image) -> Image:
    image.load()  # which turns a TIFF image already
    if image.format == "TIFF" or image.getexif().get(_ORIENTATION_TAG, 1) == 1:
        return image
    return require("PIL.ImageOps").exif_transpose(image)


def _lost_range(image: Any) -> int | None:
    arguments = image.tile[0][3] if image.tile else None
    if image.format == "PPM" and isinstance(arguments, tuple) and image.tile[0][0] != "raw":
        return arguments[-1] if arguments[-1] > 255 else None
    return _DEEP_WHITE if _DEEP_COLOUR.search(str(arguments)) else None


def _with_bytes_swapped(tile: Any) -> Any:
    """Pillow keeps the high byte of a 16-bit colour, so in the other order it keeps the low one."""
    mode, *rest = (tile[3],) if isinstance(tile[3], str) else tile[3]
    is_big = mode[-1] == "B" or (mode[-1] == "N" and sys.byteorder == "big")
    if mode.startswith("LA"):
        raise Malformed("--pixel-max cannot scale 16-bit grey with alpha. Save it without alpha")
    mode = mode[:-1] + ("L" if is_big else "B")
    arguments = (mode, *rest) if rest else mode
    return tile._replace(args=arguments) if hasattr(tile, "_replace") else (*tile[:3], arguments)


def _from_array(pixels: NDArray[Any], original: Image) -> Image:
    """An 8-bit image of these pixels, as transparent as the original."""
    image: Image = require("PIL.Image").fromarray(pixels)
    if "A" in original.getbands():
        image.putalpha(original.getchannel("A"))
    return image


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
