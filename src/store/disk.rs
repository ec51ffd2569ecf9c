//! The back end for local folders.
//!
//! `LocalFileSystem` does the reading. But it creates every file with the default permissions, and
//! fails a whole listing over one name that it cannot hold, so writing and listing are done here.

use std::fmt;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use async_trait::async_trait;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt, TryStreamExt};
use object_store::local::LocalFileSystem;
use object_store::path::{Path as Key, PathPart};
use object_store::{
    CopyOptions, Extensions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta,
    ObjectStore, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result, UploadPart,
};
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;
use walkdir::{DirEntry, WalkDir};

use super::failure::{cancelled, local};
use super::names::Name;
use crate::stream::Options;
use crate::stream::io::{Draft, folder, folder_of, sweep};

/// In the extensions of an upload: a file whose permissions the new one should not exceed.
#[derive(Clone)]
pub(super) struct Model(pub PathBuf);

/// The whole file system. It lists only keys of ours.
#[derive(Clone, Debug, Default)]
pub(super) struct Disk(LocalFileSystem);

impl fmt::Display for Disk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> Result<T> {
    spawn_blocking(work).await?.map_err(local)
}

impl Disk {
    fn folder(&self, prefix: Option<&Key>) -> Result<Folder> {
        let key = prefix.cloned().unwrap_or_default();
        let file = self.0.path_to_filesystem(&key.clone().join("file"))?;
        Ok(Folder { path: folder_of(&file).into(), key })
    }

    async fn begin(&self, key: &Key, extensions: &Extensions) -> Result<Parts> {
        let (path, model) = (self.0.path_to_filesystem(key)?, extensions.get::<Model>().cloned());
        let draft = blocking(move || {
            let create = || {
                create_folder(folder_of(&path))?;
                sweep(folder_of(&path));
                Draft::new(path.clone(), model.as_ref().map(|m| &*m.0)).map_err(io::Error::other)
            };
            // A delete may remove the folder while it is empty.
            create().or_else(|_| create())
        });
        Ok(Parts { draft: Some(Arc::new(draft.await?)), len: 0 })
    }
}

/// Creates a folder and those above it, durably.
fn create_folder(path: &Path) -> io::Result<()> {
    let new: Vec<&Path> = path.ancestors().take_while(|folder| !folder.exists()).collect();
    fs::create_dir_all(path)?;
    new.into_iter().try_for_each(|folder| sync_folder(folder_of(folder)))
}

fn sync_folder(path: &Path) -> io::Result<()> {
    folder::sync(path, &Options::new()).map_err(io::Error::other)
}

/// A folder, and the key that stands for it.
struct Folder {
    path: PathBuf,
    key: Key,
}

impl Folder {
    fn key_of(&self, path: &Path) -> Option<Key> {
        let mut parts = path.strip_prefix(&self.path).ok()?.iter();
        parts.try_fold(self.key.clone(), |key, part| {
            Some(key.join(PathPart::parse(part.to_str()?).ok()?))
        })
    }

    /// What lies up to `depth` below, less what has gone meanwhile. Only the folder itself and
    /// files of ours can fail it.
    fn walk(&self, depth: usize) -> impl Iterator<Item = io::Result<DirEntry>> + use<> {
        let entries = WalkDir::new(&self.path).min_depth(1).max_depth(depth).follow_links(true);
        entries.into_iter().filter_map(|entry| match entry {
            Ok(entry) => Some(Ok(entry)),
            Err(error) if error.io_error()?.kind() == ErrorKind::NotFound => None,
            Err(error) if error.depth() == 0 || is_ours(error.path()?) => Some(Err(error.into())),
            Err(_) => None,
        })
    }

    fn describe(&self, entry: &DirEntry) -> io::Result<Option<ObjectMeta>> {
        let is_key = entry.file_type().is_file() && is_ours(entry.path());
        let Some(location) = self.key_of(entry.path()).filter(|_| is_key) else { return Ok(None) };
        let metadata = match entry.path().metadata() {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            outcome => outcome?,
        };
        let (last_modified, size) = (metadata.modified()?.into(), metadata.len());
        Ok(Some(ObjectMeta { location, last_modified, size, e_tag: None, version: None }))
    }

    fn list(&self) -> io::Result<ListResult> {
        let (mut objects, mut common_prefixes) = (Vec::new(), Vec::new());
        for entry in self.walk(1) {
            let entry = entry?;
            objects.extend(self.describe(&entry)?);
            if let Some(key) = self.key_of(entry.path()).filter(|_| entry.file_type().is_dir()) {
                // As in a bucket, a prefix exists only while a key lies under it.
                let child = Self { path: entry.into_path(), key };
                if child.walk(usize::MAX).flatten().any(|entry| is_ours(entry.path())) {
                    common_prefixes.push(child.key);
                }
            }
        }
        Ok(ListResult { objects, common_prefixes, extensions: Extensions::new() })
    }
}

fn is_ours(path: &Path) -> bool {
    path.file_name().and_then(|name| Name::parse(name.to_str()?)).is_some()
}

#[async_trait]
impl ObjectStore for Disk {
    async fn put_opts(&self, key: &Key, body: PutPayload, opts: PutOptions) -> Result<PutResult> {
        let mut parts = self.begin(key, &opts.extensions).await?;
        parts.put_part(body).await?;
        parts.complete().await
    }

    async fn put_multipart_opts(
        &self,
        key: &Key,
        opts: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        Ok(Box::new(self.begin(key, &opts.extensions).await?))
    }

    async fn get_opts(&self, key: &Key, options: GetOptions) -> Result<GetResult> {
        self.0.get_opts(key, options).await
    }

    fn delete_stream(
        &self,
        keys: BoxStream<'static, Result<Key>>,
    ) -> BoxStream<'static, Result<Key>> {
        let files = self.0.clone();
        let tidy = async move |files: LocalFileSystem, key: Key| {
            let path = files.path_to_filesystem(&key)?;
            // The object's folder goes with its last key.
            blocking(move || Ok(fs::remove_dir(folder_of(&path)).is_ok())).await.map(|_| key)
        };
        self.0.delete_stream(keys).and_then(move |key| tidy(files.clone(), key)).boxed()
    }

    fn list(&self, prefix: Option<&Key>) -> BoxStream<'static, Result<ObjectMeta>> {
        let folder = match self.folder(prefix) {
            Ok(folder) => folder,
            Err(error) => return stream::iter([Err(error)]).boxed(),
        };
        let (sender, mut keys) = mpsc::channel(1024);
        spawn_blocking(move || {
            let keys = folder.walk(usize::MAX).map(|entry| folder.describe(&entry?));
            let mut keys = keys.filter_map(io::Result::transpose);
            keys.all(|key| sender.blocking_send(key.map_err(local)).is_ok())
        });
        stream::poll_fn(move |context| keys.poll_recv(context)).boxed()
    }

    async fn list_with_delimiter(&self, prefix: Option<&Key>) -> Result<ListResult> {
        let folder = self.folder(prefix)?;
        blocking(move || folder.list()).await
    }

    async fn copy_opts(&self, from: &Key, to: &Key, options: CopyOptions) -> Result<()> {
        self.0.copy_opts(from, to, options).await
    }
}

/// A file that is being written.
struct Parts {
    /// Shared with the parts that are under way, and taken at the end.
    draft: Option<Arc<Draft>>,
    len: u64,
}

impl fmt::Debug for Parts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Parts").field("len", &self.len).finish_non_exhaustive()
    }
}

#[async_trait]
impl MultipartUpload for Parts {
    fn put_part(&mut self, body: PutPayload) -> UploadPart {
        let (draft, mut offset) = (self.draft.clone(), self.len);
        self.len += body.content_length() as u64;
        let write = move || {
            let draft = draft.ok_or_else(cancelled)?;
            for bytes in &body {
                draft.write_at(offset, bytes).map_err(io::Error::other)?;
                offset += bytes.len() as u64;
            }
            Ok(())
        };
        blocking(write).boxed()
    }

    async fn complete(&mut self) -> Result<PutResult> {
        let draft = self.draft.take().and_then(Arc::into_inner);
        let install =
            move || draft.ok_or_else(cancelled)?.install(&Options::new()).map_err(io::Error::other);
        blocking(install).await?;
        Ok(PutResult { e_tag: None, version: None, extensions: Extensions::new() })
    }

    async fn abort(&mut self) -> Result<()> {
        let draft = self.draft.take();
        Ok(spawn_blocking(move || drop(draft)).await?)
    }
}
