"""An MCAP file with a summary, read through the `mcap` library one chunk at a time.

The libraries' whole-file iterators do not serve. `rosbags` sorts messages by time, which shuffles
the audio around a clock that was set back. Asked for the order of writing, `mcap`'s `SeekingReader`
holds every message in memory (102 MB for ten minutes of four channels, against 6 MB here), and its
stream reader cannot skip the chunks that hold only other topics.
"""

from collections import Counter
from collections.abc import Collection, Iterator
from io import BytesIO
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO, NamedTuple

from mcap.data_stream import ReadDataStream
from mcap.reader import SeekingReader
from mcap.records import Chunk, ChunkIndex, Message
from mcap.stream_reader import breakup_chunk

from bss_tracking_ros.bags.storage.mcap_recovery import MAGIC, RECORD_HEAD, McapScan, schema_type
from bss_tracking_ros.bags.storage.part import Part, Record, Topic

_INDEX_HEAD = 15  # bytes of a message index record before its entries
_INDEX_ENTRY = 16  # bytes of a message index record for each message


class _ChunkEntry(NamedTuple):
    """What the summary says of a chunk."""

    start: int  # bytes from the start of the file
    end: int  # where its message index records begin
    channels: frozenset[int]
    n_messages: int


class IndexedMcap(Part):
    """Raises an error of any kind if the summary is missing or cannot be parsed."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with path.open("rb") as file:
            summary = SeekingReader(file).get_summary()
        if not (summary and (statistics := summary.statistics)):
            raise ValueError("it has no statistics")
        self.start, self.end = statistics.message_start_time, statistics.message_end_time
        counts = +Counter(statistics.channel_message_counts)
        if not counts or counts.total() != statistics.message_count:
            raise ValueError("its statistics do not count the messages of each channel")
        self._topic_names: dict[int, str] = {}  # by channel id
        for key in sorted(counts):
            channel = summary.channels[key]
            kind = definition = ""
            if channel.schema_id:
                schema = summary.schemas[channel.schema_id]
                text = schema.data.decode(errors="replace")
                kind, definition = schema_type(schema.name, schema.encoding, text)
            topic = Topic(kind, definition, channel.message_encoding)
            self.topics.setdefault(channel.topic, topic).count += counts[key]
            self._topic_names[key] = channel.topic
        self._chunks: list[_ChunkEntry] = []
        channel_sets: dict[frozenset[int], frozenset[int]] = {}  # shared, to save memory
        for index in sorted(summary.chunk_indexes, key=lambda each: each.chunk_start_offset):
            counts.subtract(in_chunk := _message_counts(index))
            channels = channel_sets.setdefault(frozenset(in_chunk), frozenset(in_chunk))
            start, end = index.chunk_start_offset, index.chunk_start_offset + index.chunk_length
            self._chunks.append(_ChunkEntry(start, end, channels, sum(in_chunk.values())))
        self._index_is_complete = not any(counts.values())

    def records(self, names: Collection[str]) -> Iterator[Record]:
        """Yield the messages of these topics, in the order in which they were written.

        The recovery scan takes over after the last chunk that agrees with the index, or reads the
        whole file if the index does not account for every message.
        """
        wanted = {key for key, name in self._topic_names.items() if name in names}
        resume_at = len(MAGIC)
        if self._index_is_complete:
            with self.path.open("rb") as file:
                for chunk in self._chunks:
                    messages = _read_chunk(file, chunk) if wanted & chunk.channels else []
                    if messages is None:
                        break
                    for each in messages:
                        if each.channel_id in wanted:
                            yield self._topic_names[each.channel_id], each.log_time, each.data
                    resume_at = chunk.end
                else:
                    return
        yield from self._scanned(McapScan(self.path, resume_at), names)


def _message_counts(index: ChunkIndex) -> dict[int, int]:
    """A chunk's messages by channel id, from the sizes of the index records that follow it."""
    offsets, chunk_end = index.message_index_offsets, index.chunk_start_offset + index.chunk_length
    channels = sorted(offsets, key=offsets.__getitem__)
    bounds = [*sorted(offsets.values()), chunk_end + index.message_index_length]
    if bounds[0] != chunk_end:
        raise ValueError("a chunk's index does not follow it")
    return {
        channel: (end - start - _INDEX_HEAD) // _INDEX_ENTRY
        for channel, (start, end) in zip(channels, pairwise(bounds), strict=True)
    }


def _read_chunk(file: BinaryIO, chunk: _ChunkEntry) -> list[Message] | None:
    """A chunk's messages, or None if it is damaged."""
    file.seek(chunk.start + RECORD_HEAD.size)
    body = BytesIO(file.read(chunk.end - file.tell()))
    try:
        records = breakup_chunk(Chunk.read(ReadDataStream(body)), validate_crc=True)
    except Exception:  # damage comes out as an error of any kind, from any layer
        return None
    messages = [record for record in records if isinstance(record, Message)]
    # Many writers store no checksum, and then the count is the only sign of damage.
    return messages if len(messages) == chunk.n_messages else None
