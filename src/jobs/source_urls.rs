//! The files and the S3 objects that a request may have the service read.

use std::fs::File;
use std::io;
use std::path::{Component, Path, PathBuf};

use object_store::path::Path as Key;
use rustix::fs::{Mode, OFlags, openat};
use url::Url;

use super::error::{Code, Error};
use crate::formats::{ReadLimits, Spool};
use crate::store::fetch_from_s3;

#[derive(Clone, Debug)]
enum Location {
    File(PathBuf),
    /// An object in S3. `options` are object_store's settings, as a query string. Only an allowed
    /// prefix may have them, and not a URL in a request.
    Object {
        bucket: String,
        key: Key,
        options: String,
    },
}

/// A list of prefixes, each of which allows its own location and everything below it.
#[derive(Clone, Debug, Default)]
pub struct SourceUrls(Vec<Location>);

/// A source that has been found to lie under an allowed prefix.
pub(super) enum Source {
    File(File),
    Object { address: String, key: Key },
}

impl Location {
    fn parse(text: &str) -> Result<Self, &'static str> {
        const FORM: &str = "must be file:///absolute/path or s3://bucket/key";
        let url = if text.starts_with('/') {
            Url::from_file_path(text).ok()
        } else {
            Url::parse(text).ok()
        };
        let url = url.filter(|url| url.fragment().is_none() && url.port().is_none()).ok_or(FORM)?;
        match (url.scheme(), url.host_str()) {
            ("file", None) if url.query().is_none() => {
                let path = url.to_file_path().map_err(|()| FORM)?;
                let climbs = path.components().any(|part| part == Component::ParentDir);
                if climbs { Err("has `..` in its path") } else { Ok(Self::File(path)) }
            }
            ("s3", Some(bucket)) if url.username().is_empty() && url.password().is_none() => {
                let key = Key::from_url_path(url.path())
                    .map_err(|_| "has an empty part, `.` or `..` in its key")?;
                Ok(Self::Object {
                    bucket: bucket.into(),
                    key,
                    options: url.query().unwrap_or_default().into(),
                })
            }
            _ => Err(FORM),
        }
    }
}

impl SourceUrls {
    pub fn parse(prefixes: &[String]) -> Result<Self, String> {
        let parse = |text: &String| {
            Location::parse(text).map_err(|problem| format!("one of them {problem}"))
        };
        prefixes.iter().map(parse).collect::<Result<_, _>>().map(Self)
    }

    /// Checks that the URL is allowed and, if it is a file's, opens that. This blocks.
    pub(super) fn open(&self, text: &str) -> Result<Source, Error> {
        let refused = |problem: &str| Code::InvalidParameter.because(format!("`source` {problem}"));
        let outside = || match self.0.is_empty() {
            true => {
                refused("needs the service to have NMF_SOURCE_URLS; upload the file as `matrix`")
            }
            false => refused("is under none of the prefixes in NMF_SOURCE_URLS"),
        };
        match Location::parse(text).map_err(refused)? {
            Location::File(path) if self.folders().any(|folder| path.starts_with(folder)) => {
                let file = self.open_file(&path);
                // Every failure gets the same message, so that it reveals nothing about files
                // outside the prefixes.
                file.map(Source::File).map_err(|_| {
                    refused("is not a file that the service can read within NMF_SOURCE_URLS")
                })
            }
            Location::File(_) => Err(outside()),
            Location::Object { options, .. } if !options.is_empty() => Err(refused("has a query")),
            Location::Object { bucket: asked, key, .. } => {
                let address = self.0.iter().find_map(|prefix| match prefix {
                    Location::Object { bucket, key: above, options }
                        if *bucket == asked && key.prefix_matches(above) =>
                    {
                        Some(format!("{bucket}?{options}"))
                    }
                    _ => None,
                });
                Ok(Source::Object { address: address.ok_or_else(outside)?, key })
            }
        }
    }

    fn folders(&self) -> impl Iterator<Item = &Path> {
        self.0.iter().filter_map(|prefix| {
            if let Location::File(path) = prefix { Some(&**path) } else { None }
        })
    }

    /// Opens a regular file. Symbolic links are followed as long as they end within one of the
    /// prefixes.
    fn open_file(&self, path: &Path) -> io::Result<File> {
        let real = path.canonicalize()?;
        let mut roots = self.folders().filter_map(|folder| folder.canonicalize().ok());
        let root = roots.find(|root| real.starts_with(root)).ok_or(io::ErrorKind::NotFound)?;
        // The resolved path is opened one component at a time without following links, in case one
        // is swapped in meanwhile. `NONBLOCK` keeps a named pipe from blocking the call.
        let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let mut reached = rustix::fs::open(&root, flags, Mode::empty())?;
        for part in real.components().skip(root.components().count()) {
            reached = openat(&reached, part.as_os_str(), flags, Mode::empty())?;
        }
        let file = File::from(reached);
        if file.metadata()?.is_file() { Ok(file) } else { Err(io::ErrorKind::NotFound.into()) }
    }
}

impl Source {
    /// Returns the source as a local file, for which an S3 object is downloaded first. This blocks.
    pub fn into_file(self, limits: &ReadLimits) -> Result<Spool, Error> {
        match self {
            Self::File(file) => Ok(Spool::Disk(file)),
            Self::Object { address, key } => {
                let (object, _) = fetch_from_s3(&address, key).map_err(|error| {
                    tracing::warn!(%error, "a source could not be fetched");
                    let why = if error.kind() == io::ErrorKind::NotFound {
                        "there is no such object"
                    } else {
                        "the service's log has the cause"
                    };
                    Code::InvalidParameter.because(format!("`source` cannot be fetched: {why}"))
                })?;
                Ok(limits.spooled(object, &mut 0).map_err(|error| error.within("source"))?)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn no_path_leaves_its_prefix() {
        let root = tempfile::tempdir().unwrap();
        let path = |name: &str| root.path().join(name);
        for name in ["data/sub/a b", "data-not/b", "secret/c"] {
            fs::create_dir_all(path(name).parent().unwrap()).unwrap();
            fs::write(path(name), "1").unwrap();
        }
        for (link, to) in
            [("data/in", "sub/a b"), ("data/out", "../secret/c"), ("data/dir", "../secret")]
        {
            symlink(to, path(link)).unwrap();
        }
        let root = root.path().display();
        let allowed =
            SourceUrls::parse(&[format!("file://{root}/data/"), "s3://lab/open?region=x".into()])
                .unwrap();
        for (url, is_allowed) in [
            (format!("file://{root}/data/sub/a%20b"), true),
            (format!("{root}/data/sub/a b"), true),
            (format!("file://{root}/data/in"), true),
            ("s3://lab/open/v.npy".into(), true),
            (format!("file://{root}/data/sub"), false),
            (format!("file://{root}/data/none"), false),
            (format!("file://{root}/data-not/b"), false),
            (format!("file://{root}/data/../secret/c"), false),
            (format!("{root}/data/../secret/c"), false),
            (format!("file://{root}/data/%2e%2e/secret/c"), false),
            (format!("file://{root}/data/..%2Fsecret/c"), false),
            (format!("file://{root}/data/out"), false),
            (format!("file://{root}/data/dir/c"), false),
            (format!("file://elsewhere.invalid{root}/data/in"), false),
            ("data/in".into(), false),
            ("s3://lab/open-not/v".into(), false),
            ("s3://lab/open/../closed/v".into(), false),
            ("s3://lab/open/..%2Fclosed/v".into(), false),
            ("s3://lab2/open/v".into(), false),
            ("s3://lab/open/v?endpoint=x".into(), false),
            ("https://lab/open/v".into(), false),
        ] {
            assert_eq!(allowed.open(&url).is_ok(), is_allowed, "{url}");
        }
        assert!(SourceUrls::default().open(&format!("{root}/data/in")).is_err());
    }
}
