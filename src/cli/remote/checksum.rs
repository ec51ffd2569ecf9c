//! The checksum that a bucket with Object Lock demands of every upload.
//!
//! AWS is sent a SHA-256 from the start. Not every other provider takes that, but all take an MD5,
//! which costs time and so is added only once a server has asked for it.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http_body_util::BodyExt;
use md5::{Digest, Md5};
use object_store::client::HttpRequest;

const HEADER: &str = "content-md5";

/// Whether `request` is an upload that has no MD5.
pub fn is_lacking(request: &HttpRequest) -> bool {
    request.method() == "PUT" && !request.headers().contains_key(HEADER)
}

/// Whether the body of a refusal asks for one.
pub fn is_demanded(refusal: &str) -> bool {
    refusal.contains("Content-MD5") || refusal.contains("<Code>MissingContentMD5<")
}

/// S3's signature need not cover this header, so it can be added to a signed request.
pub async fn add(request: &mut HttpRequest) {
    let (mut body, mut md5) = (request.body().clone(), Md5::new());
    while let Some(Ok(frame)) = body.frame().await {
        frame.data_ref().into_iter().for_each(|bytes| md5.update(bytes));
    }
    let value = STANDARD.encode(md5.finalize()).parse().expect("base64 fits in a header");
    request.headers_mut().insert(HEADER, value);
}
