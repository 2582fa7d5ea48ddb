// This file is generated from the Rust. To renew it, run:
// RENEW_TYPES=1 cargo test --workspace --lib page_types

export type PageStatus = Omit<Status, "peers" | "texts" | "conversations" | "heard" | "aliases">;

export type AckSettings = { group: string, minimum?: number | null, required?: Array<string> | null, timeout_s?: Timeout | null, on_timeout?: OnTimeout | null, };

export type Action = { label: string, deed: Deed, on?: boolean, question?: Question, };

export type AlertInfo = { id: number | null, to?: Array<string>, user: string, user_id: string, alias: string, organization: string, group: string | null, group_id: string | null, location: Location | null, handset_of: string | null, location_restored: boolean, age_s: number, second_hand: boolean, witness: string | null, };

export type AlertStatus = { heard_s: number, in_reach: boolean, dismissed: boolean, answered_by: Array<string>, answer_delivered: boolean, can_talk: boolean, words: number | null, mgrs: string | null, id: number | null, to?: Array<string>, user: string, user_id: string, alias: string, organization: string, group: string | null, group_id: string | null, location: Location | null, handset_of: string | null, location_restored: boolean, age_s: number, second_hand: boolean, witness: string | null, };

export type AlertStyle = "siren" | "tone" | "silent";

export type CallEnd = "idle" | "left" | "abandoned" | "hung-up" | "rejected" | "busy" | "no-answer" | "unreachable" | "failed" | "lost" | "time-limit" | "pre-empted";

export type CallMode = "automatic" | "manual" | "forced";

export type CallTarget = { "group": string }
  | { "user": string }
  | { "alert": string };

export type CallType = "normal" | "broadcast" | "imminent-peril" | "emergency" | "system";

export type Choices = { coordinates: Coordinates, };

export type Command = { "command": "press", call_type?: CallType, group?: string | null, }
  | { "command": "release" }
  | { "command": "queue-position" }
  | { "command": "select", group: string, }
  | { "command": "affiliate", group: string, user?: string | null, }
  | { "command": "deaffiliate", group: string, user?: string | null, }
  | { "command": "call", user: string, mode?: CallMode, emergency?: boolean, }
  | { "command": "answer" }
  | { "command": "reject" }
  | { "command": "hang-up" }
  | { "command": "alert" }
  | { "command": "cancel-alert", user?: string | null, }
  | { "command": "dismiss-alerts", user?: string | null, }
  | { "command": "answer-alert", user: string, }
  | { "command": "talk-to", user?: string | null, }
  | { "command": "forget-alert", user: string, }
  | { "command": "cancel-emergency", group?: string | null, }
  | { "command": "acknowledge" }
  | { "command": "proceed" }
  | { "command": "set-acknowledgement" } & AckSettings
  | { "command": "text", text: string, group?: string | null, user?: string | null, }
  | { "command": "mark-read", ids: Array<string>, }
  | { "command": "set-status", status?: string | null, }
  | { "command": "sign-in", user: string, pin?: string | null, }
  | { "command": "sign-out", user?: string | null, }
  | { "command": "position", lat: number, lon: number, altitude_m?: number | null, accuracy_m?: number | null, fixed?: boolean, }
  | { "command": "share-location", on: boolean, }
  | { "command": "call-tone", on: boolean, }
  | { "command": "alert-style", style: AlertStyle, }
  | { "command": "direct-path", on: boolean, };

export type Conversation = { texts: number, unread: number, } & ({ "group": string }
  | { "user": string }
  | { "alert": string });

export type Coordinates = "degrees" | "mgrs" | "both";

export type Deed = { "does": "send", "what": Command }
  | { "does": "replay", "what": number }
  | { "does": "stop-replay" }
  | { "does": "raise-alert" }
  | { "does": "show-on-map", "what": Place }
  | { "does": "copy", "what": Place }
  | { "does": "write-to", "what": { user: string, alias: string, } };

export type Denial = "busy" | "queue-full" | "receive-only" | "no-answer" | "not-acknowledged" | "call-ended" | "redirected" | "channel-busy";

export type DeviceStatus = { microphone: string | null, speaker: string | null, mic_level_db: number, mic_gain_db: number, volume_db: number, tone_volume_db: number, total_gain_db: number, noisy: boolean, echo_test: EchoTest | null, headset: boolean, underruns: number, overruns: number, links: { [key in string]: boolean }, warnings: { [key in string]: string }, };

export type EchoResult = { verdict: EchoVerdict, speech_db: number | null, noise_db: number | null, sent_db: number | null, };

export type EchoTest = "recording" | "playing";

export type EchoVerdict = "good" | "noisy" | "too-quiet" | "too-loud" | "clipping" | "no-speech" | "interrupted";

export type Event = { "event": "ready", user: string | null, }
  | { "event": "floor-granted", call_type: CallType, location: Location | null, } & ({ "group": string }
  | { "user": string }
  | { "alert": string })
  | { "event": "floor-queued", position: number, } & ({ "group": string }
  | { "user": string }
  | { "alert": string })
  | { "event": "floor-denied", reason: Denial, } & ({ "group": string }
  | { "user": string }
  | { "alert": string })
  | { "event": "floor-warning", seconds_left: number, } & ({ "group": string }
  | { "user": string }
  | { "alert": string })
  | { "event": "floor-revoked", reason: Revocation, } & ({ "group": string }
  | { "user": string }
  | { "alert": string })
  | { "event": "floor-released", } & ({ "group": string }
  | { "user": string }
  | { "alert": string })
  | { "event": "overridden", } & ({ "group": string }
  | { "user": string }
  | { "alert": string })
  | { "event": "listeners", } & ({ "group": string }
  | { "user": string }
  | { "alert": string }) & { listeners: number, worst_loss_percent: number, }
  | { "event": "nobody-hears", reason: Unheard, }
  | { "event": "talker" } & Talker
  | { "event": "talker-ended", user: string, group: string | null, reason: TalkerEnd, packets: number, lost: number, transit_ms: number, }
  | { "event": "call-started", group: string, user: string, call_type: CallType, }
  | { "event": "call-ended", group: string, reason: CallEnd, }
  | { "event": "group-active", group: string, active: boolean, }
  | { "event": "members-missing", group: string, missing: Array<string>, }
  | { "event": "awaiting-acknowledgement", group: string, missing: Array<string>, }
  | { "event": "acknowledgement-requested", group: string, user: string, }
  | { "event": "acknowledged", group: string, user: string, }
  | { "event": "acknowledgement-changed", group: string, user: string, }
  | { "event": "private-call-incoming", user: string, alias: string, call_type: CallType, }
  | { "event": "private-call-delivered", user: string, ringing: boolean, }
  | { "event": "private-call-started", user: string, call_type: CallType, priority: number, }
  | { "event": "private-call-changed", user: string, call_type: CallType, }
  | { "event": "private-call-ended", user: string, reason: CallEnd, }
  | { "event": "emergency-state", active: boolean, }
  | { "event": "alert-raised" } & AlertInfo
  | { "event": "alert" } & AlertInfo
  | { "event": "alert-cancelled", by: string, id: number | null, to?: Array<string>, user: string, user_id: string, alias: string, organization: string, group: string | null, group_id: string | null, location: Location | null, handset_of: string | null, location_restored: boolean, age_s: number, second_hand: boolean, witness: string | null, }
  | { "event": "alert-acknowledged", user: string, }
  | { "event": "alert-answered", user: string, }
  | { "event": "alert-widened", group: string | null, }
  | { "event": "alert-answer-sent", user: string, }
  | { "event": "alert-dismissed", user: string, }
  | { "event": "alert-forgotten", user: string, }
  | { "event": "alert-out-of-reach", user: string, }
  | { "event": "group-emergency", group: string, call_type: CallType, user: string, }
  | { "event": "group-emergency-cancelled", group: string, call_type: CallType, user: string, by: string | null, }
  | { "event": "text" } & TextInfo
  | { "event": "text-sent" } & TextInfo
  | { "event": "text-delivered", user: string, id: string, }
  | { "event": "user-status", user: string, status: string | null, }
  | { "event": "gateway", group: string, user: string, active: boolean, }
  | { "event": "selected", group: string, }
  | { "event": "target", target: CallTarget | null, }
  | { "event": "catch-up", id: number, user: string, }
  | { "event": "affiliations", groups: Array<string>, by: string | null, }
  | { "event": "signed-in", user: string, }
  | { "event": "signed-out", user: string, by: string | null, }
  | { "event": "instructed", user: string, action: string, group: string | null, error: string | null, }
  | { "event": "refused", user: string, error: string, }
  | { "event": "location", user: string, user_id: string, alias: string, location: Location, }
  | { "event": "presence", user: string, in_reach: boolean, }
  | { "event": "path", path: Path, }
  | { "event": "link", name: string, up: boolean, }
  | { "event": "profile-updated", serial: number, }
  | { "event": "erased" }
  | { "event": "headset", on: boolean, }
  | { "event": "echo-test" } & EchoResult
  | { "event": "warning", about: string, message: string, }
  | { "event": "recovered", about: string, }
  | { "event": "unknown" };

export type Floor = { target: string, state: string, button: string, facts: Array<string>, time_used: number | null, unheard: string | null, talkers: Array<Item>, quiet: string, actions: Array<Action>, };

export type FloorState = "idle" | "taken" | "waiting" | "requesting" | "queued" | "granted";

export type FloorStatus = { state: FloorState, position: number | null, talked_s: number | null, limit_s: number | null, hearing: ListenerStats | null, missing: Array<string>, };

export type GroupStatus = { group: string, group_id: string, alias: string, priority: number, affiliated: boolean, call_id: number | null, call_type: CallType, begun_by: Array<string>, talkers: Array<string>, queue: Array<string>, members: Array<string>, gateways: Array<string>, acknowledge: string | null, };

export type HeardBurst = { id: number, user: string, alias: string, alert: string | null, carried: boolean, unheard: boolean, group: string | null, age_s: number, length_s: number, replaying: boolean, };

export type Item = { key: string, title: string, facts: Array<string>, more?: Array<string>, look: Look, actions: Array<Action>, };

export type KeyAge = "same" | "older" | "newer" | "different";

export type ListenerStats = { listeners: number, worst_loss_percent: number, };

export type Location = { lat: number, lon: number, age_s: number, altitude_m?: number | null, accuracy_m?: number | null, restricted?: boolean, };

export type Look = "plain" | "gone" | "active" | "unread" | "attention" | "urgent" | "alarm" | "flashing";

export type Mark = { user: string, at: [number, number], accuracy_m: number | null, label: string, look: MarkLook, is_old: boolean, };

export type MarkLook = "person" | "talking" | "own" | "alerting";

export type News = { "event": "view", status: PageStatus, view: View, }
  | { "event": "notice", text: string, }
  | { "event": "setback" } & Setback
  | { "event": "token", token: string, };

export type OnTimeout = "proceed" | "abandon";

export type OwnEmergency = { alert: boolean, acknowledged_by: Array<string>, answered_by: Array<string>, unanswered: boolean, };

export type Path = "none" | "direct" | "infrastructure";

export type PeerStatus = { user: string, alias: string, in_reach: boolean, signed_in: boolean, heard_s: number, hops: number, loss_percent: number | null, round_trip_ms: number | null, groups: Array<string>, location: Location | null, keys: KeyAge, mgrs: string | null, status: string | null, battery_percent: number | null, };

export type Person = { user: string, alias: string, status?: string, facts: Array<string>, look: Look, place: Place | null, is_present: boolean, groups: Array<string>, sign_out?: Action, };

export type Place = { lat: number, lon: number, coordinates: string, };

export type PrivateCallState = "calling" | "ringing" | "connecting" | "active";

export type PrivateCallStatus = { user: string, state: PrivateCallState, call_type: CallType, priority: number, };

export type Question = { text: string, consequence: string, alert: number | null, };

export type Revocation = "overridden" | "collision" | "talk-limit" | "call-ended" | "channel-busy";

export type Right = "alert" | "emergency-call" | "imminent-peril-call" | "private-call" | "withhold-location" | "force-answer" | "broadcast" | "system-call" | "cancel-alerts" | "cancel-emergencies" | "listen-to-both" | "manage-users" | "see-restricted-locations" | "choose-path" | "gateway";

export type Setback = { button: string, why: string, has_floor: boolean, };

export type Status = { user: string | null, user_id: string, alias: string, organization: string, participant_type: string, priority: number, rights: Array<Right>, serial: number, profiles: Array<string>, selected: string | null, target: CallTarget | null, floor: FloorStatus, talkers: Array<Talker>, groups: Array<GroupStatus>, private_call: PrivateCallStatus | null, emergency: OwnEmergency | null, alerts: Array<AlertStatus>, locked_alerts: number, alert_style: AlertStyle, alert_styles: Array<AlertStyle>, call_tone: boolean, peers: Array<PeerStatus>, location: Location | null, location_shared: boolean, path: Path, direct_path_forced: boolean, round_trip_ms: number, channel_kbit_s: number, clock_known: boolean, uptime_ms: number | null, foreign_frames: number, dropped_frames: { [key in string]: number }, nobody_hears: Unheard | null, alert_cancelled_by: string | null, signed_out_by: string | null, user_status: string | null, statuses: Array<string>, battery_percent: number | null, texts: Array<TextInfo>, conversations: Array<Conversation>, aliases: { [key in string]: string }, heard: Array<HeardBurst>, mgrs: string | null, devices: DeviceStatus, };

export type Talker = { user: string, user_id: string, alias: string, organization: string, participant_type: string, priority: number, alert: string | null, group: string | null, group_id: string | null, group_alias: string | null, call_type: CallType, location: Location | null, hops: number, };

export type TalkerEnd = "released" | "overridden" | "talk-limit" | "lost" | "switched";

export type TextInfo = { id: string, user: string, alias: string, group?: string | null, to?: string | null, text: string, age_s: number, unread?: boolean, delivered_to?: Array<string> | null, };

export type Timeout = "infinite" | number;

export type Track = { user: string, alias: string, restricted: boolean, points: Array<[number, number, number]>, breaks: Array<number>, };

export type Unheard = "no-link" | "nobody-in-reach" | "other-keys" | "no-listener" | "alert-undelivered" | "alert-unanswered" | "not-by-casualty";

export type View = { who: Array<string>, reach: Array<string>, tally: Array<string>, banners: Array<Item>, floor: Floor, groups: Array<Item>, people: Array<Person>, marks: Array<Mark>, own_place: Place | null, own_whereabouts: string, texts: Array<Item>, conversations: Array<[Conversation, string]>, heard: Array<Item>, profiles: Array<[string, string]>, sign_out: Action | null, };
