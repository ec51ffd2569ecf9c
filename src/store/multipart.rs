//! A multipart upload that never stays open: a store would keep its parts, and charge for them.

use std::io;

use object_store::{MultipartUpload, PutMultipartOptions, PutPayload, UploadPart};

use super::lapse::Request;
use super::location::Address;
use super::session::{OpenUpload, Session};

/// Dropping it aborts it in the background.
pub(super) struct Multipart {
    session: Session,
    at: Address,
    /// `None` once the store has closed it.
    upload: Option<Box<dyn MultipartUpload>>,
    open: OpenUpload,
}

impl Multipart {
    pub async fn begin(
        session: &Session,
        at: &Address,
        options: PutMultipartOptions,
    ) -> io::Result<Self> {
        let (session, at, open) = (session.clone(), at.clone(), session.open_upload()?);
        // Only the answer tells what to abort, so it is awaited even if the caller gives up.
        let task = session.runtime.clone().spawn(async move {
            let request = at.backend.put_multipart_opts(&at.key, options);
            let upload = Some(session.ask(Request::Write, &at, request).await?);
            Ok(Self { session, at, upload, open })
        });
        task.await?
    }

    pub fn put_part(&mut self, payload: PutPayload) -> UploadPart {
        self.upload.as_mut().expect("no part follows the end").put_part(payload)
    }

    pub async fn complete(&mut self) -> io::Result<()> {
        if let Some(upload) = &mut self.upload {
            self.session.ask(Request::Upload, &self.at, upload.complete()).await?;
        }
        self.upload = None;
        Ok(())
    }

    pub async fn abort(&mut self) -> io::Result<()> {
        let Some(upload) = &mut self.upload else { return Ok(()) };
        let outcome = self.session.ask(Request::Write, &self.at, upload.abort()).await;
        self.upload = None;
        outcome
    }
}

impl Drop for Multipart {
    fn drop(&mut self) {
        let Some(mut upload) = self.upload.take() else { return };
        let (session, at, open) = (self.session.clone(), self.at.clone(), self.open.clone());
        self.session.runtime.spawn(async move {
            let _open = open;
            session.ask(Request::Write, &at, upload.abort()).await
        });
    }
}
