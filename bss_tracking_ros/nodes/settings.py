"""The nodes' own parameters, beside those of the stages. Importable without ROS."""

from bss_tracking_ros.core.parameters import Declaration

SETTINGS = {
    "array": Declaration("", "All nodes: an array file, or a preset's name."),
    "method": Declaration("guided-wiener", "All nodes: a method file, or a preset's name."),
    "file": Declaration("", "Capture: the WAV or FLAC file to play in real time."),
    "frame_id": Declaration("microphone_array", "Capture: the array's TF frame."),
    "wait_for": Declaration(
        "localization, tracker, separation",
        "Capture: the nodes that must listen before the file starts, or `none`.",
    ),
    "heading": Declaration("", "Tracker: a CSV of time,yaw_deg, if the array turns."),
}
