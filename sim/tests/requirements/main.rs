//! Each requirement, shown with the shipped protocol in virtual time. `docs/conformance.md` names
//! these tests. Every handset's wall clock is wrong, and jumps at every command.

mod acknowledged;
mod button;
mod carried;
mod dispersal;
mod echo;
mod emergency;
mod floor;
mod gateway;
mod groups;
mod help;
mod hostile;
mod keys;
mod location;
mod map;
mod mayday;
mod memory;
mod mesh;
mod one_way;
mod ports;
mod private;
mod record;
mod recovery;
mod redirection;
mod scoping;
mod simulator;
mod speech;
mod targets;
mod team;
mod texts;
mod truth;
mod unicast;
mod users;
mod wifi;
mod words;
mod worn;
