//! Keeps other sites' pages away from the web console.

use std::net::IpAddr;

use axum::http::uri::Authority;
use axum::http::{HeaderMap, header};

/// Checks a request. The Host header keeps out DNS rebinding, and the Origin header other pages.
pub(super) fn admits(headers: &HeaderMap, needs_origin: bool) -> bool {
    let text = |name| headers.get(name).and_then(|value| value.to_str().ok());
    let Some(host) = text(header::HOST).and_then(|host| host.parse::<Authority>().ok()) else {
        return false;
    };
    let is_address = host.host() == "localhost"
        || host.host().trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
    let same_origin = if headers.contains_key(header::ORIGIN) {
        ["http", "https"]
            .iter()
            .any(|scheme| text(header::ORIGIN) == Some(&format!("{scheme}://{host}")))
    } else {
        !needs_origin
    };
    is_address && same_origin
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_host_and_the_origin_must_both_be_right() {
        let socket = |host: &str, origin: Option<&str>| {
            let headers =
                [Some((header::HOST, host)), origin.map(|origin| (header::ORIGIN, origin))];
            admits(
                &headers
                    .into_iter()
                    .flatten()
                    .map(|(name, value)| (name, value.parse().unwrap()))
                    .collect(),
                true,
            )
        };
        assert!(socket("127.0.0.1:80", Some("http://127.0.0.1:80")));
        assert!(socket("[::1]:80", Some("http://[::1]:80")));
        assert!(!socket("rebound.example", Some("http://rebound.example")));
        assert!(!socket("127.0.0.1:80", Some("http://other.example")));
        assert!(!socket("127.0.0.1:80", None));
    }
}
