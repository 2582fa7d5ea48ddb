// Runs on the browser's audio thread. It passes sound to and from the page at a fraction of the
// card's rate, and holds enough of what comes to ride out the network's jitter.

const FULL_SCALE = 32768;
const PIECE_S = 0.01;
const SHORTEST_WAIT_S = 0.02;
const LONGEST_WAIT_S = 0.2;
/** Sound that resumes within this time was late, and was not the start of something new. */
const STALL_S = 0.25;
const RING_S = 2;
const QUIET = 0.01;

/** A low-pass filter for changing the rate by a whole factor: a sinc in a Hann window. */
class Filter {
  /** @param {number} factor */
  constructor(factor) {
    const half = 12 * factor;
    this.taps = Float32Array.from({ length: 2 * half + 1 }, (_, index) => {
      const angle = (Math.PI * (index - half) * 0.85) / factor;
      return (
        ((angle ? Math.sin(angle) / angle : 1) * 0.85 * Math.cos((Math.PI * (index - half)) / (2 * half + 2)) ** 2) /
        factor
      );
    });
    this.history = new Float32Array(this.taps.length);
  }

  /** @param {number} sample */
  push(sample) {
    this.history.copyWithin(1, 0);
    this.history[0] = sample;
  }

  read() {
    let sum = 0;
    for (let index = 0; index < this.taps.length; index++) sum += this.taps[index] * this.history[index];
    return sum;
  }
}

class JitterBuffer {
  /** @param {number} rate */
  constructor(rate) {
    this.rate = rate;
    this.ring = new Int16Array(Math.round(RING_S * rate));
    this.written = this.read = 0;
    this.wait = SHORTEST_WAIT_S * rate;
    /** The samples of silence to play first, and those played since the buffer ran dry. */
    this.toWait = 0;
    this.dryFor = Infinity;
    this.level = 0;
  }

  /** @param {Int16Array} samples */
  add(samples) {
    if (this.dryFor > 0) {
      const wait = this.dryFor < STALL_S * this.rate ? this.wait + PIECE_S * this.rate : this.wait * 0.9;
      this.toWait = this.wait = Math.min(Math.max(wait, SHORTEST_WAIT_S * this.rate), LONGEST_WAIT_S * this.rate);
      this.dryFor = 0;
    }
    for (const sample of samples) this.ring[this.written++ % this.ring.length] = sample;
    this.read = Math.max(this.read, this.written - this.ring.length);
  }

  next() {
    if (this.toWait-- > 0) return 0;
    const held = this.written - this.read;
    if (held === 0) {
      this.dryFor++;
      return 0;
    }
    // What a stall has piled up is made up in a pause, by playing that at twice the speed.
    if (this.level < QUIET && held > this.wait + 4 * PIECE_S * this.rate) this.read++;
    const sample = this.ring[this.read++ % this.ring.length] / FULL_SCALE;
    this.level = Math.max(Math.abs(sample), this.level * (1 - 20 / this.rate));
    return sample;
  }
}

class Headset extends AudioWorkletProcessor {
  /** @param {{processorOptions: {factor: number}}} options */
  constructor({ processorOptions: { factor } }) {
    super();
    this.factor = factor;
    this.phase = 0;
    this.down = new Filter(factor);
    this.up = new Filter(factor);
    this.buffer = new JitterBuffer(sampleRate / factor);
    this.piece = new Int16Array(Math.round((PIECE_S * sampleRate) / factor));
    this.filled = 0;
    this.port.onmessage = ({ data }) => this.buffer.add(data);
  }

  /**
   * @param {Float32Array[][]} inputs
   * @param {Float32Array[][]} outputs
   */
  process([[heard]], [[played]]) {
    for (let index = 0; index < played.length; index++) {
      this.phase = (this.phase + 1) % this.factor;
      this.down.push(heard?.[index] ?? 0);
      this.up.push(this.phase ? 0 : this.buffer.next() * this.factor);
      played[index] = this.up.read();
      if (!this.phase) this.keep(this.down.read());
    }
    return true;
  }

  /** @param {number} sample */
  keep(sample) {
    this.piece[this.filled++] = Math.max(-FULL_SCALE, Math.min(FULL_SCALE - 1, Math.round(sample * FULL_SCALE)));
    if (this.filled === this.piece.length) {
      this.port.postMessage(this.piece);
      this.filled = 0;
    }
  }
}

registerProcessor("headset", Headset);
