# The directions heard in one block, as parallel arrays. A measurement is a narrowband direction,
# a broadband peak, or a cell of a likelihood map.

std_msgs/Header header  # stamp: when the block's first sample was captured
Span span

# Each array's centre and axes in header.frame_id. Empty for one array whose frame that is.
geometry_msgs/Pose[] array_poses

float32[] frequency  # Hz; 0 for a broadband measurement
float32[] azimuth    # rad, counter-clockwise from +x, in the frame of the array that heard it
float32[] elevation  # rad, up from the xy plane
float32[] spread     # rad, the direction's standard deviation; 0 where unknown
float32[] weight     # 0 to 1: how far to trust it
uint8[] array        # which array heard it, from 0
int32[] offset       # the centre of its analysis window, in samples from span.first_sample

# What a localizer knows beyond this, such as phase differences, by name. Each channel holds the
# same number of values for every measurement, one measurement after another. Readers pass over
# names that they do not know.
sensor_msgs/ChannelFloat32[] extra
# The same for the block as a whole, such as a noise spectrum; a channel may have any length.
sensor_msgs/ChannelFloat32[] block_extra
