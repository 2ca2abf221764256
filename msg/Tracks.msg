# Every live track at the end of one block. It comes for each block, even with no track in it.
# A track that is no longer listed has ended.

std_msgs/Header header  # stamp: when the block's first sample was captured
Span span
float64 heading         # rad: the array's yaw in a fixed frame; add it to an azimuth to get there
Track[] tracks
