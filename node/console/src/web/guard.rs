//! Who may use the web console.

use std::net::IpAddr;

use axum::http::uri::Authority;
use axum::http::{HeaderMap, header};

/// Checks a request. The token keeps out strangers, the Host header keeps out DNS rebinding, and
/// the Origin header keeps out other pages.
pub(super) fn admits(token: &str, given: &str, headers: &HeaderMap, needs_origin: bool) -> bool {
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
    let same_token: bool = subtle::ConstantTimeEq::ct_eq(token.as_bytes(), given.as_bytes()).into();
    same_token && is_address && same_origin
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_token_the_host_and_the_origin_must_all_be_right() {
        let socket = |token, host: &str, origin: Option<&str>| {
            let headers =
                [Some((header::HOST, host)), origin.map(|origin| (header::ORIGIN, origin))];
            admits(
                "secret",
                token,
                &headers
                    .into_iter()
                    .flatten()
                    .map(|(name, value)| (name, value.parse().unwrap()))
                    .collect(),
                true,
            )
        };
        assert!(socket("secret", "127.0.0.1:80", Some("http://127.0.0.1:80")));
        assert!(socket("secret", "[::1]:80", Some("http://[::1]:80")));
        assert!(!socket("secreT", "127.0.0.1:80", Some("http://127.0.0.1:80")));
        assert!(!socket("secret", "rebound.example", Some("http://rebound.example")));
        assert!(!socket("secret", "127.0.0.1:80", Some("http://other.example")));
        assert!(!socket("secret", "127.0.0.1:80", None));
    }
}
