// Plays one stream of sound.py's clips. Only the clips near the playhead are ever decoded.

const MIXTURE = 0; // the mixture's stream number
const PROBE = -1; // the stream number of the click that measures the decoder's delay
const AHEAD = 6; // seconds that are decoded and queued before they are due
const WARM_UP = 0.05; // seconds from a start to its first sample

class Player {
  constructor(recording, changed) {
    this.recording = recording;
    this.changed = changed;
    this.stream = MIXTURE;
    this.playing = false;
    this.volume = 1;
    this.from = 0; // where the playhead stands, or where it last set out from
    this.run = null; // the clips queued since then, and the audio clock at second 0
    this.decoded = new Map();
    this.clips = new Map();
    const { rate } = recording.facts;
    for (const element of document.querySelectorAll("[data-stream]")) {
      const [stream, first, length, scale] = ["stream", "first", "length", "scale"].map((name) =>
        Number(element.dataset[name]),
      );
      if (!this.clips.has(stream)) this.clips.set(stream, []);
      const clip = { element, start: first / rate, end: (first + length) / rate, length, scale };
      this.clips.get(stream).push(clip);
    }
  }

  get time() {
    if (this.run?.origin === undefined) return this.from;
    return clamp(this.context.currentTime - this.run.origin, this.from, this.recording.duration);
  }

  play() {
    if (!this.context) {
      // At the clips' own rate they join sample to sample.
      this.context = new AudioContext({ sampleRate: this.recording.facts.rate });
      this.output = new GainNode(this.context, { gain: this.volume });
      this.output.connect(this.context.destination);
    }
    this.context.resume();
    this.playing = true;
    this.seek(this.time < this.recording.duration ? this.time : 0);
  }

  pause() {
    this.playing = false;
    this.seek(this.time);
    this.context?.suspend();
  }

  choose(stream) {
    this.stream = stream;
    this.seek(this.time);
  }

  setVolume(factor) {
    this.volume = factor;
    if (this.output) this.output.gain.value = factor;
  }

  seek(time) {
    for (const source of this.run?.queued.values() ?? []) source.stop();
    clearTimeout(this.run?.timer);
    this.from = clamp(time, 0, this.recording.duration);
    this.run = this.playing ? { queued: new Map() } : null;
    if (this.run) this.feed(this.run);
    this.changed();
  }

  /** Keep the next seconds queued. A timer drives it, since a hidden tab gets no frames. */
  async feed(run) {
    const now = this.time;
    const gap = this.recording.gapAt(now);
    if (now >= this.recording.duration) return this.pause();
    if (gap && gap.end - gap.start > LONG_GAP) return this.seek(gap.end);
    const due = this.clipsIn(this.stream, now, now + AHEAD);
    for (const clip of this.decoded.keys()) if (!due.includes(clip)) this.decoded.delete(clip);
    for (const clip of run.queued.keys()) if (clip.end < now - 1) run.queued.delete(clip);
    for (const clip of due) if (!this.decoded.has(clip)) this.decoded.set(clip, this.decode(clip));
    try {
      const buffers = await Promise.all(due.map((clip) => this.decoded.get(clip)));
      if (run !== this.run) return;
      const { rate } = this.recording.facts;
      run.origin ??= Math.round((this.context.currentTime + WARM_UP - this.from) * rate) / rate;
      due.forEach((clip, i) => run.queued.has(clip) || this.queue(run, clip, buffers[i]));
      run.timer = setTimeout(() => this.feed(run), 100);
    } catch (error) {
      warn(`This browser cannot play the audio: ${error.message}`);
      this.pause();
    }
  }

  clipsIn(stream, start, end) {
    const clips = this.clips.get(stream) ?? [];
    return clips.slice(
      firstWhere(clips.length, (i) => clips[i].end > start),
      firstWhere(clips.length, (i) => clips[i].start >= end),
    );
  }

  queue(run, clip, buffer) {
    const start = Math.max(clip.start, this.time);
    const source = new AudioBufferSourceNode(this.context, { buffer });
    source.connect(this.output);
    source.start(Math.max(run.origin + start, 0), start - clip.start);
    run.queued.set(clip, source);
  }

  /** The clip without its margins, at the listening gain. */
  async decode(clip) {
    const { rate, gain } = this.recording.facts;
    // The probe is a click at a clip's first sample, wherever this browser's decoder puts that.
    this.decoderDelay ??= this.samplesOf(this.clips.get(PROBE)[0]).then((probe) =>
      probe.indexOf(Math.max(...probe)),
    );
    const [delay, samples] = await Promise.all([this.decoderDelay, this.samplesOf(clip)]);
    const trimmed = samples.subarray(delay, delay + clip.length);
    const buffer = new AudioBuffer({ length: clip.length, sampleRate: rate });
    buffer.copyToChannel(trimmed.map((sample) => sample * clip.scale * gain), 0);
    return buffer;
  }

  async samplesOf(clip) {
    this.decoder ??= new OfflineAudioContext(1, 1, this.recording.facts.rate);
    return (await this.decoder.decodeAudioData(bytesOf(clip.element).buffer)).getChannelData(0);
  }
}
