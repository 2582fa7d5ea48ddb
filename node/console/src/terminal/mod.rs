//! The terminal console.

mod banners;
mod confirm;
mod input;
mod keys;
mod overlays;
mod pages;
mod screen;
mod style;
mod talk_key;

use std::cell::RefCell;
use std::collections::{BTreeSet, VecDeque};
use std::io::stdout;
use std::mem::ManuallyDrop;
use std::path::Path;
use std::time::{Duration, Instant};

use crossterm::event::{
    self, DisableBracketedPaste, DisableFocusChange, EnableBracketedPaste, EnableFocusChange,
    KeyboardEnhancementFlags, PopKeyboardEnhancementFlags, PushKeyboardEnhancementFlags,
};
use crossterm::execute;
use serde::Serialize;
use serde_json::Value;
use talkaround_protocol::api::{
    CallTarget, CallType, Command, Event, PeerStatus, Status, TextInfo,
};

use self::confirm::Confirmation;
use self::input::{Input, Keyboard};
use self::pages::Page;
use self::talk_key::TalkKey;
use crate::view::places::Coordinates;
use crate::view::{View, events, words};
use crate::{Client, ClientError};

const LOOK_EVERY: Duration = Duration::from_millis(40);
const REFRESH_EVERY: Duration = Duration::from_millis(200);
const TEXTS_EVERY: Duration = Duration::from_secs(1);
const IDS_IN_A_LINE: usize = 200;
const LOG_LINES: usize = 500;

/// What the program that starts the terminal console gives it.
pub struct Options {
    /// Makes a command of the words that `talkaround ctl` takes.
    pub parse: fn(&str) -> Result<Value, String>,
    pub web_link: Option<crate::web::Links>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Pane {
    Groups,
    People,
}

#[derive(Clone, PartialEq)]
enum Overlay {
    Help,
    /// The user has pressed `E`, and the key that says which kind of emergency is awaited.
    Emergency,
    Confirm(Confirmation),
    WebLink,
    Prompt(String),
    /// A text that is being written to a user or to a group.
    Text {
        to: CallTarget,
        text: String,
    },
    /// A page, and the entry that it is scrolled to.
    Page(Page, usize),
}

struct Console {
    client: Client,
    options: Options,
    status: Status,
    talk: TalkKey,
    /// The call type of the next press.
    call_type: CallType,
    pane: Pane,
    /// The cursor's row in each pane.
    cursors: [usize; 2],
    overlay: Option<Overlay>,
    /// Each line with its time of day.
    log: VecDeque<(String, String)>,
    /// The conversation that the page of texts shows, or `None` for all, and its texts.
    conversation: Option<CallTarget>,
    texts: Vec<TextInfo>,
    texts_at: Instant,
    /// The unread texts whose ends are on the screen, and those that were when a key was struck.
    drawn_texts: RefCell<BTreeSet<String>>,
    seen_texts: BTreeSet<String>,
    /// A sign-out has closed what the user was typing, and this is when they last typed on.
    stray_key_at: Option<Instant>,
    /// The last key that acts on the next alert, and when it was struck.
    alert_key: Option<(char, Instant)>,
    coordinates: Coordinates,
    began: Instant,
    quit: bool,
}

/// Puts the terminal back as it was, on any way out.
struct Restore {
    enhanced: bool,
}

impl Drop for Restore {
    fn drop(&mut self) {
        if self.enhanced {
            _ = execute!(stdout(), PopKeyboardEnhancementFlags);
        }
        _ = execute!(stdout(), DisableFocusChange, DisableBracketedPaste, crossterm::cursor::Show);
        _ = ratatui::try_restore();
    }
}

/// Returns when the user quits, the terminal closes, the handset stops, or `stop` says so.
pub fn run(
    socket: &Path,
    options: Options,
    stop: impl Fn() -> bool,
) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
    let mut client = Client::connect(socket)?;
    let status = client.status()?;
    // Dropping ratatui's terminal panics if the terminal has closed, and `Restore` does its work.
    let mut terminal = ManuallyDrop::new(ratatui::try_init()?);
    let restore =
        Restore { enhanced: crossterm::terminal::supports_keyboard_enhancement().unwrap_or(false) };
    if restore.enhanced {
        let flags = KeyboardEnhancementFlags::DISAMBIGUATE_ESCAPE_CODES
            | KeyboardEnhancementFlags::REPORT_EVENT_TYPES;
        execute!(stdout(), PushKeyboardEnhancementFlags(flags))?;
    }
    execute!(stdout(), EnableFocusChange, EnableBracketedPaste)?;
    let talk = TalkKey::new(restore.enhanced);
    let began = Instant::now();
    let call_type = CallType::Normal;
    let mut console = Console {
        client,
        options,
        status,
        talk,
        call_type,
        pane: Pane::Groups,
        cursors: [0; 2],
        overlay: None,
        log: VecDeque::new(),
        conversation: None,
        texts: Vec::new(),
        texts_at: began,
        drawn_texts: RefCell::default(),
        seen_texts: BTreeSet::new(),
        stray_key_at: None,
        alert_key: None,
        coordinates: Coordinates::Degrees,
        began,
        quit: false,
    };
    let keyboard = Keyboard::start();
    let mut refresh_at = Instant::now();
    while !console.quit && !stop() {
        let has_typed = console.read_keys(&keyboard);
        if console.quit {
            break;
        }
        let step = console.read_events().map(|has_events| has_typed || has_events);
        if step.as_ref().is_ok_and(|news| *news) || Instant::now() >= refresh_at {
            refresh_at = Instant::now() + REFRESH_EVERY;
            match console.client.status() {
                Err(ClientError::Closed) => break,
                status => console.take_status(status?),
            }
            console.refresh_texts();
            console.drop_outdated_question();
            console.drawn_texts.take();
            terminal.draw(|frame| screen::draw(frame, &console))?;
        }
    }
    Ok(())
}

impl Console {
    /// Acts on the keys that have been pressed. Returns whether there were any.
    fn read_keys(&mut self, keyboard: &Keyboard) -> bool {
        let input = keyboard.next(LOOK_EVERY);
        let has_typed = input != Input::Nothing;
        match input {
            Input::Event(event::Event::Paste(text)) => self.paste(&text),
            Input::Event(event::Event::Key(key)) => self.key(key),
            Input::Event(event::Event::FocusLost) => self.talk_key(TalkKey::lose_focus),
            Input::Closed => self.quit = true,
            Input::Event(_) | Input::Nothing => {}
        }
        self.talk_key(|talk| talk.tick(Instant::now()));
        has_typed
    }

    fn read_events(&mut self) -> Result<bool, ClientError> {
        let mut any = false;
        while let Some(line) = self.client.next(Duration::ZERO)? {
            any = true;
            match line.event {
                Event::FloorDenied { .. } | Event::FloorRevoked { .. } => {
                    self.talk_key(TalkKey::lose_floor)
                }
                Event::Alert(_)
                | Event::Text(_)
                | Event::AlertAnswered { .. }
                | Event::PrivateCallIncoming { .. } => {
                    _ = execute!(stdout(), crossterm::style::Print('\x07'))
                }
                Event::SignedOut { .. } => self.forget_user(),
                _ => {}
            }
            events::sentence(&line.event, &self.status)
                .into_iter()
                .for_each(|text| self.note(format!("This handset {text}")));
        }
        Ok(any)
    }

    /// Keeps each cursor on what it was on, wherever that now stands in its list.
    fn take_status(&mut self, new: Status) {
        fn follow<T, Key: PartialEq>(row: &mut usize, old: &[T], new: &[T], key: fn(&T) -> &Key) {
            if let Some(was) = old.get(*row).filter(|was| new.get(*row).map(key) != Some(key(was)))
            {
                *row = new.iter().position(|it| key(it) == key(was)).unwrap_or(*row);
            }
        }
        let old = &self.status;
        follow(&mut self.cursors[Pane::People as usize], &old.peers, &new.peers, |it| &it.user);
        follow(&mut self.cursors[Pane::Groups as usize], &old.groups, &new.groups, |it| &it.group);
        if let Some(Overlay::Page(Page::Heard, row)) = &mut self.overlay {
            follow(row, &old.heard, &new.heard, |it| &it.id);
        }
        self.status = new;
    }

    /// Leaves nothing of a user who has signed out to the next.
    fn forget_user(&mut self) {
        self.log.clear();
        self.texts.clear();
        self.seen_texts.clear();
        if self.is_typing() {
            self.stray_key_at = Some(Instant::now());
            self.note("What you were typing was not sent. Press Esc.".to_owned());
        }
        (self.conversation, self.call_type, self.cursors) = Default::default();
        self.overlay.take_if(|overlay| *overlay != Overlay::Emergency);
    }

    /// A conversation can be long, so it is fetched only while it is shown. The texts that were on
    /// the screen count as read once the user has left it.
    fn refresh_texts(&mut self) {
        if !matches!(self.overlay, Some(Overlay::Page(Page::Texts, _))) {
            self.leave_conversation();
        } else if Instant::now() >= self.texts_at {
            self.texts_at = Instant::now() + TEXTS_EVERY;
            self.texts = self.client.texts(self.conversation.as_ref()).unwrap_or_default();
        }
    }

    fn leave_conversation(&mut self) {
        self.texts.clear();
        let unread = Vec::from_iter(std::mem::take(&mut self.seen_texts));
        for ids in unread.chunks(IDS_IN_A_LINE) {
            self.send(&Command::MarkRead { ids: ids.to_vec() });
        }
    }

    /// The person under the cursor.
    fn person(&self) -> Option<&PeerStatus> {
        self.status.peers.get(self.cursor(Pane::People))
    }

    fn cursor(&self, pane: Pane) -> usize {
        let rows =
            if pane == Pane::Groups { self.status.groups.len() } else { self.status.peers.len() };
        self.cursors[pane as usize].min(rows.saturating_sub(1))
    }

    fn view(&self) -> View {
        View::of(&self.status, self.coordinates)
    }

    fn note(&mut self, text: String) {
        let entry = (chrono::Local::now().format("%H:%M:%S").to_string(), text);
        if self.log.back() != Some(&entry) {
            self.log.push_back(entry);
        }
        self.log.drain(..self.log.len().saturating_sub(LOG_LINES));
    }

    /// Sends a command, and returns whether the handset accepted it.
    fn send(&mut self, command: &impl Serialize) -> bool {
        self.client
            .ask(command)
            .map_err(|error| self.note(format!("REFUSED: {}", words::plain(&error.to_string()))))
            .is_ok()
    }
}
