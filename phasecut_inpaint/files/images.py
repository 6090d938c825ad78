"""PNG and TIFF images, read and written without changing a pixel."""

import io
import warnings
from typing import Any

import numpy as np

from phasecut_solvers import InputError
from phasecut_solvers.formats import MAX_BYTES, MAX_VALUES
from phasecut_solvers.numerics import Array
from phasecut_solvers.support import PathLike, readable

IMAGE_FORMATS = {".png": "PNG", ".tif": "TIFF", ".tiff": "TIFF"}
_KEPT = ("dpi", "icc_profile")
_PNG_DEPTH_AT, _TIFF_DEPTH_TAG = 24, 258


def read_image(path: PathLike) -> tuple[Array, dict[str, Any]]:
    """(H, W) or (H, W, channels) pixels as they are stored, and the tags that an output keeps."""
    from PIL import Image

    data = readable(path, MAX_BYTES).read_bytes()
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            Image.open(io.BytesIO(data), formats=("PNG", "TIFF")) as image,
        ):
            tags: Any = getattr(image, "tag_v2", {})
            depth = (
                data[_PNG_DEPTH_AT]
                if image.format == "PNG"
                else np.max(tags.get(_TIFF_DEPTH_TAG, 8))
            )
            if image.width * image.height * len(image.getbands()) > MAX_VALUES:
                raise InputError(f"it holds over the limit of {MAX_VALUES:,} values")
            if getattr(image, "n_frames", 1) > 1:
                raise InputError("it holds several pages, and one is needed")
            if depth > 8 and len(image.getbands()) > 1:  # Pillow would drop the low bytes
                raise InputError(
                    "colour of over 8 bits is not read; save it as .npy, and pass --image"
                )
            if (
                image.mode not in ("1", "P", "L", "LA", "RGB", "RGBA", "I", "F")
                and image.mode[:4] != "I;16"
            ):
                raise InputError(f"its colour model is {image.mode}, and grey or RGB is needed")
            plain = {"1": "L", "P": "RGBA" if "transparency" in image.info else "RGB"}.get(
                image.mode
            )
            # An older Pillow widens a 16-bit PNG to 32 bits.
            kind = np.uint16 if (image.format, depth) == ("PNG", 16) else None
            pixels = np.array(image.convert(plain) if plain else image, kind)
            return pixels.astype(pixels.dtype.newbyteorder("=")), {
                k: image.info[k] for k in _KEPT if k in image.info
            }
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # Pillow raises many kinds on a damaged file
        cause = "unknown contents" if isinstance(error, Image.UnidentifiedImageError) else error
        raise InputError(f"{path}: cut off, or not readable as PNG or TIFF ({cause})") from None


def encode_image(suffix: str, pixels: Array, tags: dict[str, Any]) -> bytes:
    """A file that holds these pixels exactly."""
    from PIL import Image

    kinds = ["uint8"] + ["uint16", *["int32", "float32"] * (suffix != ".png")] * (pixels.ndim == 2)
    if pixels.dtype.name not in kinds or pixels.shape[2:] > (4,):
        raise InputError(
            f"{IMAGE_FORMATS[suffix]} cannot hold {pixels.dtype} {pixels.shape}; use .npy"
        )
    stream = io.BytesIO()
    Image.fromarray(pixels).save(
        stream, IMAGE_FORMATS[suffix], **{k: tags[k] for k in _KEPT if k in tags}
    )
    return stream.getvalue()
