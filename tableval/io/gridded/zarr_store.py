"""A Zarr store on disk that notices a chunk which is cut short."""

from typing import Any

import zarr

# Bytes 12 to 16 of a Blosc chunk give its length.
_BLOSC_HEADER = 16


class CheckedStore(zarr.storage.LocalStore):
    """Blosc does not look at the length of a chunk, and would make up the values that are cut off."""

    of_blosc: frozenset[str] = frozenset()

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        content = await super().get(key, prototype, byte_range)
        array, _, chunk = key.partition("/")
        is_chunk = chunk[:1].isdecimal() or chunk[:1] == "c"
        if content is not None and is_chunk and byte_range is None:
            declared = int.from_bytes(content[:_BLOSC_HEADER].to_bytes()[12:], "little")
            if not len(content) or (array in self.of_blosc and len(content) < max(declared, _BLOSC_HEADER)):
                raise ValueError(f"the chunk {key} is incomplete")
        return content
