// The types that are not generated: the browser's missing globals, and the part of the control
// interface that is about the handset's devices, for which the Rust has no one type.

type DeviceCommand =
  | { command: "volume" | "tone-volume"; db: number }
  | { command: "echo-test" | "stop-replay" }
  | { command: "replay"; id: number }
  | { command: "position"; text: string; fixed: boolean }
  | { command: "headset"; on: boolean; rate?: number }
  | { command: "sound"; pcm: string };

type HeadsetEvent = { event: "sound"; pcm: string } | { event: "capture"; on: boolean } | { event: "headset-dropped" };

declare const sampleRate: number;
declare function registerProcessor(name: string, processor: unknown): void;
declare class AudioWorkletProcessor {
  port: MessagePort;
}
declare const protomapsL: any;
declare const styleSpec: any;
