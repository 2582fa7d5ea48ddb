// The shapes of the handset's status, and the globals that the browser's own types lack.

type Place = { lat: number; lon: number; age_s: number };
type Located = { location: Place | null; mgrs?: string | null };
type Command = { command: string } & Record<string, unknown>;
type Talker = Located & { user: string; alias: string; organization: string; group: string | null; group_alias: string | null; call_type: string };
type Group = {
  group: string; alias: string; affiliated: boolean; call_type: string; begun_by: string[];
  talkers: string[]; queue: string[]; members: string[]; gateways: string[]; acknowledge: string | null;
};
type Peer = Located & {
  user: string; alias: string; in_reach: boolean; signed_in: boolean; heard_s: number; hops: number;
  loss_percent: number | null; groups: string[]; keys: string; status: string | null; battery_percent: number | null;
};
type Alert = Located & {
  user: string; alias: string; handset_of: string | null; in_reach: boolean; dismissed: boolean; heard_s: number;
  age_s: number; second_hand: boolean; witness: string | null; answered_by: string[]; answer_delivered: boolean | null;
};
type Floor = {
  state: string; position: number | null; talked_s: number | null; limit_s: number | null; missing: string[];
  hearing: { listeners: number; worst_loss_percent: number } | null;
};
type TextInfo = { id: string; user: string; alias: string; group?: string; to?: string; text: string; age_s: number; delivered_to?: string[] };
type Burst = { id: number; alias: string; group: string | null; age_s: number; length_s: number; replaying: boolean };
type Track = { user: string; points: [number, number, number][] };
type Emergency = { alert: boolean; acknowledged_by: string[]; answered_by: string[] };
type Status = Located & {
  user: string | null; alias: string; organization: string; rights: string[]; profiles: string[]; aliases: Record<string, string>;
  selected: string | null; target: { group?: string; user?: string } | null; floor: Floor; talkers: Talker[]; groups: Group[];
  private_call: { user: string; state: string; call_type: string } | null;
  emergency: Emergency | null; alerts: Alert[]; alert_style: string; alert_styles: string[]; call_tone: boolean;
  peers: Peer[]; location_shared: boolean; nobody_hears: string | null; alert_cancelled_by: string | null;
  signed_out_by: string | null; path: string; direct_path_forced: boolean; texts: TextInfo[]; heard: Burst[];
  user_status: string | null; statuses: string[]; battery_percent: number | null;
  devices: { volume_db: number; tone_volume_db: number; echo_test: string | null; headset: boolean; warnings: Record<string, string> };
};
/** A reply or an event. Which fields it has depends on its name. */
type Line = { reply?: string; event?: string; error?: string } & Record<string, any>;

/** A button either sends a command to the handset, or does something in the page. */
type Action = { label: string; command: Command | (() => void); on?: boolean; question?: string };
type Item = { key: string; title: string; detail: string; look: string; actions: Action[]; choose?: () => void };

declare const sampleRate: number;
declare function registerProcessor(name: string, processor: unknown): void;
declare class AudioWorkletProcessor { port: MessagePort }
declare const protomapsL: any;
