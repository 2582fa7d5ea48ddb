//! Tells systemd how the handset is doing. Without systemd this does nothing.

#[derive(Clone, Copy)]
pub(crate) enum State {
    Ready,
    Alive,
    Stopping,
}

#[cfg(target_os = "linux")]
pub(crate) fn notify(state: State) {
    use sd_notify::NotifyState;
    let state = match state {
        State::Ready => NotifyState::Ready,
        State::Alive => NotifyState::Watchdog,
        State::Stopping => NotifyState::Stopping,
    };
    if let Err(error) = sd_notify::notify(&[state]) {
        tracing::debug!("cannot notify systemd: {error}");
    }
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn notify(_: State) {}
