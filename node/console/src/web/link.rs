//! The links to a web console. Each user has their own, which works while they or nobody is signed in.
//! So a phone's bookmark lasts, and yet it shows nothing of the next user.

use std::net::SocketAddr;

use data_encoding::BASE64URL_NOPAD;
use qrcode::QrCode;
use qrcode::render::unicode::Dense1x2;
use subtle::ConstantTimeEq;
use talkaround_protocol::NameTag;
use talkaround_protocol::api::Status;
use talkaround_protocol::crypto::Secret;

/// The number of a token's octets that cannot be guessed.
pub const SECRET_OCTETS: usize = 16;

/// Makes and checks the tokens of one handset.
#[derive(Clone)]
pub struct Tokens {
    /// The user whose profile was in use when the console first ran, and their token.
    pub first: (String, String),
    /// Every other user's token is derived from this.
    pub seed: Secret,
}

impl Tokens {
    /// The token of a user, or with `None` one that serves only until somebody signs in.
    pub(super) fn of(&self, user: Option<&str>) -> String {
        self.of_holder(NameTag::of(user.unwrap_or_default()))
    }

    fn of_holder(&self, holder: NameTag) -> String {
        if holder == NameTag::of(&self.first.0) {
            return self.first.1.clone();
        }
        let secret = self.seed.derive(&format!("web token {holder:?}"));
        BASE64URL_NOPAD
            .encode(&[&holder.0.to_be_bytes(), &secret.expose()[..SECRET_OCTETS]].concat())
    }

    /// The user whose token this is.
    pub(super) fn holder(&self, given: &str) -> Option<NameTag> {
        let octets = BASE64URL_NOPAD.decode(given.as_bytes()).ok()?;
        let named = NameTag(u32::from_be_bytes(*octets.first_chunk()?));
        let is_theirs =
            |holder: &NameTag| self.of_holder(*holder).as_bytes().ct_eq(given.as_bytes()).into();
        [NameTag::of(&self.first.0), named].into_iter().find(is_theirs)
    }
}

/// Whether the holder of a token may use the handset while this user is signed in.
pub(super) fn lets_in(holder: NameTag, signed_in: Option<&str>) -> bool {
    signed_in.is_none_or(|user| NameTag::of(user) == holder)
}

/// Where a web console is.
#[derive(Clone)]
pub struct Links {
    /// The address for other computers, and the one for this computer.
    pub address: SocketAddr,
    pub own_address: SocketAddr,
    pub tokens: Tokens,
    /// The SHA-256 of its certificate.
    pub fingerprint: String,
}

impl Links {
    /// The token for whoever has the handset in hand.
    fn token(&self, status: &Status) -> String {
        let sole_user = if let [user] = &status.profiles[..] { Some(user) } else { None };
        self.tokens.of(status.user.as_ref().or(sole_user).map(String::as_str))
    }

    /// The link without encryption, which works only on the handset's own computer.
    pub fn plain(&self, status: &Status) -> String {
        format!("http://{}/{}/", self.own_address, self.token(status))
    }

    /// The link with encryption.
    pub fn for_phone(&self, status: &Status) -> String {
        format!("https://{}/{}/", self.address, self.token(status))
    }
}

/// Draws a link as a QR code, light on dark as most terminals are.
pub fn qr_code(link: &str) -> String {
    let code = QrCode::with_error_correction_level(link, qrcode::EcLevel::L);
    code.map(|code| {
        code.render::<Dense1x2>().dark_color(Dense1x2::Light).light_color(Dense1x2::Dark).build()
    })
    .unwrap_or_default()
}
