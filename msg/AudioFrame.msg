# Multichannel audio, in the channel order of its source. The array file says which channels are
# microphones.

std_msgs/Header header  # stamp: when the first sample was captured; frame_id: the array's frame
Span span
uint16 n_channels
float32[] samples       # interleaved, span.n_samples * n_channels; full scale is 1
