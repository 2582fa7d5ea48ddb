//! Takes what comes from this machine, and answers each line of a control connection.

use serde_json::{Map, Value, json};
use talkaround_device::{ClientId, Input, Reply, Request, parse_request};
use talkaround_protocol::api::{Command, Subject};

use super::Driver;
use super::outputs::to_json;
use crate::clock;
use crate::inbox::Message;

impl Driver {
    pub(super) fn handle_message(&mut self, message: Message) {
        match message {
            Message::Connected { client, lines } => {
                self.clients.add(client, lines);
                self.input(Input::Connected { client });
                for event in self.device.greeting() {
                    self.clients.send(client, &to_json(&event));
                }
            }
            Message::Line { client, line } => self.answer(client, &line),
            Message::Disconnected { client } => {
                self.clients.remove(client);
                self.input(Input::Gone { client });
            }
            #[cfg(feature = "libp2p")]
            Message::Infrastructure { up } => self.set_link(
                talkaround_protocol::LinkId::Infrastructure,
                crate::sidelink::INFRASTRUCTURE,
                up,
            ),
            // The profiles of an erased handset are gone on purpose.
            Message::Input(Input::Warning(Subject::Installation, _)) if self.is_erased => {}
            Message::Input(input) => self.input(input),
        }
    }

    fn answer(&mut self, client: ClientId, line: &[u8]) {
        let (name, request) = parse_request(line);
        let is_sound = matches!(request, Ok(Request::Sound(_)));
        // The user's bundle may have been installed a moment ago.
        if let Ok(Request::Command { command: Command::SignIn { user, .. }, .. }) = &request
            && !self.device.has_profile_of(user)
        {
            self.installation.look_now().into_iter().for_each(|input| self.input(input));
        }
        let result = request.map_err(|error| error.to_string()).and_then(|request| {
            self.device
                .handle_request(clock::now(), client, request)
                .map_err(|error| error.to_string())
        });
        // Sound comes a hundred times a second, and is answered only if it is refused.
        if is_sound && result.is_ok() {
            return;
        }
        let mut reply = Map::from_iter([
            ("reply".to_owned(), json!(name)),
            ("ok".to_owned(), json!(result.is_ok())),
        ]);
        let fields = match result {
            Ok(Reply::Done) => json!({}),
            Ok(Reply::Tracks(tracks)) => json!({ "tracks": tracks }),
            Ok(Reply::Texts(page)) => json!(page),
            Ok(Reply::Status(mut status)) => {
                let dropped = self.links.dropped_frames().into_iter();
                status
                    .dropped_frames
                    .extend(dropped.map(|(cause, frames)| (cause.to_owned(), frames)));
                status.devices.links = self.link_states.values().cloned().collect();
                self.sound.add_readings(&mut status.devices);
                json!(status)
            }
            Err(error) => json!({ "error": error }),
        };
        if let Value::Object(fields) = fields {
            reply.extend(fields);
        }
        // What the command changed is stored, and on the air, before the client hears of it.
        self.carry_out_outputs();
        self.quick_writer.await_state();
        self.clients.send(client, &Value::Object(reply).to_string());
    }
}
