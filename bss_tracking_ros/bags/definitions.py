"""Message types for `rosbags`: from the definitions in a bag, or else as known here."""

from collections.abc import Callable
from functools import cache
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, TypesysError, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from bss_tracking_ros.bags.storage.part import Topic
from bss_tracking_ros.core.errors import InputError
from bss_tracking_ros.io.presets import MESSAGES

OURS = "bss_tracking_ros/msg/"
_COMMON = "audio_common_msgs/msg/"
_HEADER = "std_msgs/Header header, "
_FRAME = (
    f"{_HEADER}string format, uint32 channel_count, uint32 sampling_frequency,"
    " uint32 frame_sample_count, uint8[] data"
)
# The fields of other packages' audio messages, since sqlite3 bags hold no definitions before Iron.
# Two packages are named audio_common_msgs: ros-drivers' is here, and mgonzs13's is below.
_FIELDS = {
    "audio_utils/msg/AudioFrame": _FRAME,
    "audio_utils_msgs/msg/AudioFrame": _FRAME,
    f"{_COMMON}AudioData": "uint8[] data",
    f"{_COMMON}AudioDataStamped": f"{_HEADER}AudioData audio",
    f"{_COMMON}AudioInfo": (
        "uint8 channels, uint32 sample_rate, string sample_format, uint32 bitrate,"
        " string coding_format"
    ),
}
_MGONZS13_FIELDS = {
    f"{_COMMON}AudioStamped": f"{_HEADER}Audio audio",
    f"{_COMMON}Audio": "AudioData audio_data, AudioInfo info",
    f"{_COMMON}AudioInfo": "int32 format, int32 channels, int32 rate, int32 chunk",
    f"{_COMMON}AudioData": ", ".join(
        f"{kind}[] {kind}_data" for kind in ("float32", "int32", "int16", "int8", "uint8")
    ),
}
AUDIO_INFO = f"{_COMMON}AudioInfo"
AUDIO_KINDS = {f"{OURS}AudioFrame", *_FIELDS, *_MGONZS13_FIELDS} - {AUDIO_INFO}


@cache
def known_types(mgonzs13: bool = False) -> Typestore:
    """ROS 2's standard types as of Humble, this package's, and other packages' audio types.

    `mgonzs13` chooses that author's audio_common_msgs in place of ros-drivers'.
    """
    fields = _MGONZS13_FIELDS if mgonzs13 else _FIELDS
    texts = {kind: text.replace(", ", "\n") for kind, text in fields.items()}
    texts |= {OURS + path.stem: path.read_text("utf-8") for path in MESSAGES.glob("*.msg")}
    store = get_typestore(Stores.ROS2_HUMBLE)
    types: dict[str, Any] = {}
    for kind, text in texts.items():
        types |= get_types_from_msg(text, kind)
    store.register(types)
    return store


@cache
def _types_from_bag(kind: str, definition: str) -> Typestore:
    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg(definition, kind))
    store.get_msgdef(kind)
    return store


def types_from(kind: str, text_of: Callable[[str], str | None]) -> Typestore | None:
    """A store with the type `kind` and all that it depends on.

    `text_of` finds a type's `.msg` text. If one is missing, the result is `known_types()` if that
    has `kind`, and else None.
    """
    types: dict[str, Any] = {}
    needed = [kind]
    while needed:
        if (name := needed.pop()) in types:
            continue
        if (text := text_of(name)) is None:
            return known_types() if kind in known_types().types else None
        types |= get_types_from_msg(text, name)
        shapes = (s if s[0] == Nodetype.NAME else s[1][0] for _, s in types[name][1])
        needed += [shape[1] for shape in shapes if shape[0] == Nodetype.NAME]
    store = Typestore()
    store.register(types)
    return store


def decoder(topic: Topic) -> Callable[[bytes], Any]:
    """A function that turns the topic's bytes into a message, or raises `SerdeError`."""
    kind = topic.kind
    if topic.encoding not in ("cdr", "ros1"):
        raise InputError(f"its messages are encoded as {topic.encoding!r}, and not as ROS's")
    try:
        store = _types_from_bag(kind, topic.definition) if topic.definition else None
    except (TypesysError, KeyError, SyntaxError, RecursionError):
        store = None
    if store is None and topic.encoding == "cdr":
        store = known_types(kind in _MGONZS13_FIELDS and kind not in _FIELDS)
    if store is None or kind not in store.types:
        raise InputError(f"the bag has no usable definition of its type {kind}")
    read = store.deserialize_cdr if topic.encoding == "cdr" else store.deserialize_ros1
    return lambda data: read(data, kind)
