# Every live track at the end of one block. It comes for each block, even with no track in it.
# A track that is no longer listed has ended; its id returns if its speaker does.

std_msgs/Header header  # stamp: when the block's first sample was captured
Span span
float64 heading         # rad: the array's yaw in a fixed frame; add it to an azimuth to get there
string fixed_frame_id   # that frame's name; empty where it has none
Track[] tracks

# What a tracker knows of the block as a whole, by name. Readers pass over unknown names.
sensor_msgs/ChannelFloat32[] extra
