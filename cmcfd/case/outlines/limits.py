"""The limits on what a file may hold, checked before a library spends time or memory on it."""

import io

from cmcfd.errors import InputError

MAX_ROWS = 2000  # of a table for the key each
MAX_POINTS = 100_000
MAX_PIECES = 20_000
MAX_LOOPS = 1_000
MAX_NESTING = 50
MAX_PIXELS = 25_000_000
MAX_ELEMENTS = 1_000_000
MAX_MEMBERS = 1_000
MAX_UNPACKED = 50_000_000
MAX_ENTITY = 200


def check_count(count: float, limit: int, things: str) -> None:
    if count > limit:
        raise InputError(
            f"there are over {limit:,} {things}, which is the limit. Save a simpler file, with "
            "nothing but the outline."
        )


def unzipped(data: bytes) -> dict[str, bytes]:
    """The members of a zip archive. None yields more than the size that it declares."""
    import zipfile
    import zlib

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            check_count(len(members), MAX_MEMBERS, "files in the archive")
            check_count(sum(it.file_size for it in members), MAX_UNPACKED, "bytes once unpacked")
            methods = {member.compress_type for member in members}
            if methods - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
                raise zipfile.BadZipFile("an unusual compression")
            return {it.filename: archive.open(it).read(it.file_size + 1) for it in members}
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"the archive cannot be unpacked ({error}). Save it again.") from None


def check_xml(data: bytes | str, *, whole: bool = True, elements: int = MAX_ELEMENTS) -> None:
    """Refuse deep nesting, and entities other than the short ones that drawing programs use."""
    from xml.parsers import expat

    parser = expat.ParserCreate()
    depth = count = 0
    references = data.count("&") if isinstance(data, str) else data.count(b"&")

    def start(name: str, attributes: object) -> None:
        nonlocal depth, count
        depth, count = depth + 1, count + 1
        check_count(depth, MAX_NESTING, "levels of nesting")
        check_count(count, elements, "XML elements")

    def end(name: str) -> None:
        nonlocal depth
        depth -= 1

    def entity(name: str, is_parameter: bool, value: str | None, *others: object) -> None:
        is_plain = value is not None and not is_parameter and not set(value) & set("&<")
        if not is_plain or len(value or "") > min(MAX_ENTITY, MAX_UNPACKED / max(references, 1)):
            raise InputError(
                f"the XML entity {name!r} is external, nested or over the limit of {MAX_ENTITY} "
                "characters. Save the file without a DOCTYPE, as plain SVG for a drawing."
            )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.EntityDeclHandler = entity
    try:
        parser.Parse(data, whole)
    except expat.ExpatError as error:
        raise InputError(f"the XML is damaged: {error}. Save the file again.") from None
