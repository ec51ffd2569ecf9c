//! Taking foreign names out of a bucket's listing.
//!
//! `object_store` fails a whole listing over one key that it cannot hold, such as `a//b`. No key of
//! ours is like that.

use object_store::client::HttpRequest;
use object_store::path::Path as Key;

/// An element of a listing, and the element inside it that has its name.
struct Item {
    tag: &'static str,
    name_tag: &'static str,
}

/// Those of S3 and GCS, and those of Azure.
const ITEMS: [Item; 4] = [
    Item { tag: "Contents", name_tag: "Key" },
    Item { tag: "CommonPrefixes", name_tag: "Prefix" },
    Item { tag: "Blob", name_tag: "Name" },
    Item { tag: "BlobPrefix", name_tag: "Name" },
];

pub fn is_listing(request: &HttpRequest) -> bool {
    let mut options = request.uri().query().unwrap_or_default().split('&');
    request.method() == "GET" && options.any(|option| matches!(option, "list-type=2" | "comp=list"))
}

/// The document without the items whose names are no keys. Bytes that are not UTF-8 are replaced.
pub fn without_foreign(document: &[u8]) -> String {
    ITEMS.iter().fold(String::from_utf8_lossy(document).into(), |text, item| item.filter(&text))
}

impl Item {
    /// A name's `<` is always escaped, so tags can be found as plain text.
    fn filter(&self, text: &str) -> String {
        let (open, close) = (format!("<{}>", self.tag), format!("</{}>", self.tag));
        let mut kept = String::with_capacity(text.len());
        for part in text.split_inclusive(&close) {
            match part.split_once(&open) {
                Some((before, item)) if part.ends_with(&close) && self.is_foreign(item) => {
                    kept += before;
                }
                _ => kept += part,
            }
        }
        kept
    }

    fn is_foreign(&self, item: &str) -> bool {
        let (open, close) = (format!("<{}>", self.name_tag), format!("</{}>", self.name_tag));
        let name = item.split_once(&open).and_then(|(_, rest)| rest.split_once(&close));
        name.is_some_and(|(name, _)| {
            !quick_xml::escape::unescape(name).is_ok_and(|name| Key::parse(name).is_ok())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_items_that_would_fail_a_listing_go() {
        for Item { tag, name_tag } in ITEMS {
            let item = |name: &str| format!("<{tag}><{name_tag}>{name}</{name_tag}><A/></{tag}>");
            let good = ["p/a &amp; b", "p/é/"].map(item);
            let bad = ["p//", "p/Icon\r", "p/Icon&#13;", "p/&#0;", "p/../x"].map(item).concat();
            let document = format!("<R><Prefix>p/</Prefix>{bad}{}{bad}{}</R>", good[0], good[1]);
            let expected = format!("<R><Prefix>p/</Prefix>{}</R>", good.concat());
            assert_eq!(without_foreign(document.as_bytes()), expected);
        }
        assert_eq!(without_foreign(b"<Key>caf\xe9</Key>"), "<Key>caf\u{fffd}</Key>");
    }
}
