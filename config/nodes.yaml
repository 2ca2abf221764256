# A parameter file for all nodes. Copy it, and pass it as params_file:= to the launch file or
# as --params-file to a node. docs/reference/parameters.md lists what it can hold.
/**:
  ros__parameters:
    array: respeaker_usb_4
    method: guided-wiener
    frame_id: microphone_array
    tracking:
      max_speakers: 4
