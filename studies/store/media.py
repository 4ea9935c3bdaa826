"""What the store's table `pictures` holds: a PNG file, or else a media type, a newline and a file of that type."""

import re

from softbit import Media, PluginError, Source, Stream

PNG = "image/png"

_PNG_START = b"\x89PNG"
_TYPE = re.compile(r"(audio|image|video)/[a-z0-9][a-z0-9.+-]{0,60}")
_SUFFIXES = {"audio/mpeg": "mp3", "audio/mp4": "m4a", "image/jpeg": "jpg"}


def presents(source: Source) -> bool:
    return type(source).present is not Source.present


def presented(source: Source, stream: Stream) -> bytes:
    """Return one frame as it is stored. That is nothing if the source has nothing to show of it."""
    if (media := source.present(stream)) is None:
        return b""
    if not (isinstance(media, Media) and isinstance(media.content, bytes) and _TYPE.fullmatch(str(media.media_type))):
        raise PluginError(
            f'{source.name}: `present` must return None, or softbit.Media with bytes and a type such as "audio/wav", '
            f'"image/png" or "video/webm", not {media!r:.80}.'
        )
    return f"{media.media_type}\n".encode() + media.content


def unpacked(stored: bytes | None) -> Media | None:
    if stored and stored.startswith(_PNG_START):
        return Media(stored, PNG)
    kind, _, content = (stored or b"").partition(b"\n")
    return Media(content, name) if _TYPE.fullmatch(name := kind.decode("latin-1")) else None


def suffix(media: Media) -> str:
    subtype = media.media_type.partition("/")[2].removeprefix("x-")
    return "." + _SUFFIXES.get(media.media_type, re.split(r"[.+-]", subtype)[0] or "bin")
