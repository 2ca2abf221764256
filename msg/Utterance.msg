# What one speaker said between two pauses, whole, with a little silence around it.

std_msgs/Header header  # stamp: when the first sample was captured; frame_id: the array's frame
Span span               # where it lies in the input; last is false if it was cut for its length
Track track             # the speaker's id and direction, as of their last word
float32[] samples       # mono, span.n_samples, at the input's level
