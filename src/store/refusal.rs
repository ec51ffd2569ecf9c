//! Why a server refused a request, in a few words, and what would mend it.
//!
//! `object_store` shows a reply only as text. What differs from request to request is left out, so
//! that locations which fail for one cause can be named together.

use std::fmt;

use super::failure::one_line;

/// How the clients introduce a reply.
const STATUS: &str = "Server returned non-2xx status code: ";
const MAX_LETTERS: usize = 160;

const KEYS: &str = "check the keys, and what they permit";
const REGION: &str = "give the bucket's region";

/// Causes that no retry cures, by the providers' codes for them.
const CURES: [(&[&str], &str); 5] = [
    (&["NoSuchBucket", "ContainerNotFound"], "create the bucket, or correct the URL"),
    (
        &["InvalidObjectState", "BlobArchived", "BlobBeingRehydrated"],
        "it is archived, so restore it first",
    ),
    (&["PermanentRedirect", "AuthorizationHeaderMalformed"], REGION),
    (&["RequestTimeTooSkewed"], "set this machine's clock"),
    (&["InvalidToken", "ExpiredToken", "InvalidAuthenticationInfo"], KEYS),
];

/// Those that the client finds itself, by its words.
const CLIENT_CURES: [(&str, &str); 3] = [
    (
        "invalid peer certificate: UnknownIssuer",
        "the server's CA is unknown here, so name its certificate in SSL_CERT_FILE",
    ),
    ("invalid peer certificate", "check the server's certificate"),
    ("Received redirect without LOCATION", REGION),
];

pub(super) struct Refusal {
    cause: String,
    cure: Option<&'static str>,
}

impl Refusal {
    /// `text` is the innermost cause of a client's error.
    pub fn new(text: &str) -> Self {
        let Some((_, reply)) = text.split_once(STATUS) else {
            let known = CLIENT_CURES.iter().find(|(words, _)| text.contains(words));
            return Self { cause: shortened(text), cure: known.map(|&(_, cure)| cure) };
        };
        let (status, body) = reply.split_once(": ").unwrap_or((reply, ""));
        let code = element(body, "Code");
        let known = CURES.iter().find(|(codes, _)| code.is_some_and(|code| codes.contains(&code)));
        let is_denied = ["401", "403"].iter().any(|denial| status.starts_with(denial));
        // Azure adds the time and an id on further lines.
        let message = element(body, "Message").and_then(|message| message.lines().next());
        let message = message.map(|text| quick_xml::escape::unescape(text).unwrap_or(text.into()));
        let details = [Some(status), code.or(Some(body)), message.as_deref()];
        let details: Vec<&str> = details.into_iter().flatten().filter(|d| !d.is_empty()).collect();
        Self {
            cause: shortened(details.join(": ").trim_end_matches('.')),
            cure: known.map(|&(_, cure)| cure).or(is_denied.then_some(KEYS)),
        }
    }

    pub fn is_lasting(&self) -> bool {
        self.cure.is_some()
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.cause)?;
        self.cure.map_or(Ok(()), |cure| write!(f, "; {cure}"))
    }
}

fn element<'a>(document: &'a str, tag: &str) -> Option<&'a str> {
    let (_, rest) = document.split_once(&format!("<{tag}>"))?;
    Some(rest.split_once(&format!("</{tag}>"))?.0)
}

fn shortened(text: &str) -> String {
    let mut text = one_line(text);
    if let Some((end, _)) = text.char_indices().nth(MAX_LETTERS) {
        text.replace_range(end.., "…");
    }
    text
}
