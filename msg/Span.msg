# The stretch of the input that a message stands for. Messages made from one block have equal
# spans, and a span that does not start where the last one ended shows a gap.

uint64 first_sample  # counted from the start of the capture, at sample_rate
uint32 n_samples     # per channel
uint32 sample_rate   # Hz
bool last            # the stream ends with this message
