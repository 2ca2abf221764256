# A piece of one speaker's separated stream. A stream's first piece reaches back to before the
# track's birth, so it is longer than the rest, and its last has span.last set.

std_msgs/Header header  # stamp: when the first sample was captured
Span span               # where these samples belong in the input
uint64 id               # the track's
uint16 slot
uint16 n_channels       # 1, unless a method gives the speaker's image at several microphones
float32[] samples       # interleaved, span.n_samples * n_channels; at the input's level
