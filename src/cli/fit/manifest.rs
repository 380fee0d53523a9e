//! The manifest by which `nmf fit` recognises the files that it wrote. It lists each file's length
//! and checksum, and is appended to the main file, which is job.json or a bundle.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::os::unix::fs::FileExt;
use std::path::Path;

use serde::{Deserialize, Serialize};

const MARK: &str = "\"files_written\":";
/// How much of the end of a file is searched for the manifest. No manifest is longer.
const TAIL: u64 = 8192;

/// Maps each file's name to its checksum. The main file's checksum covers only the bytes before the
/// manifest.
pub type Manifest = BTreeMap<String, Checksum>;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Checksum {
    bytes: u64,
    crc32: u32,
}

impl Checksum {
    pub fn of(content: impl Read) -> io::Result<Self> {
        let (mut content, mut sum, mut bytes) =
            (BufReader::new(content), crc32fast::Hasher::new(), 0);
        while let chunk @ [_, ..] = content.fill_buf()? {
            let count = chunk.len();
            sum.update(chunk);
            content.consume(count);
            bytes += count as u64;
        }
        Ok(Self { bytes, crc32: sum.finalize() })
    }

    /// Whether the file is still what was written.
    pub fn matches(self, path: &Path, is_main: bool) -> bool {
        let most = if is_main { self.bytes } else { self.bytes + 1 };
        path.is_file()
            && File::open(path)
                .and_then(|file| Self::of(file.take(most)))
                .is_ok_and(|now| now == self)
    }
}

/// Appends the manifest to the main file at `path`: as the last member of its JSON object, or as
/// the comment of its zip archive.
pub fn append(path: &Path, name: String, is_zip: bool, mut manifest: Manifest) -> io::Result<()> {
    let file = File::options().read(true).write(true).open(path)?;
    // The manifest overwrites the file's end: a zip's two bytes of comment length, or JSON's
    // closing brace.
    let kept = file.metadata()?.len() - if is_zip { 2 } else { 1 };
    manifest.insert(name, Checksum::of((&file).take(kept))?);
    let text = format!("{MARK}{}", serde_json::to_string(&manifest)?);
    let end = match is_zip {
        true => [&(text.len() as u16).to_le_bytes(), text.as_bytes()].concat(),
        false => format!(",{text}}}").into_bytes(),
    };
    file.write_all_at(&end, kept)
}

/// Reads the manifest at the end of a file, if it has one.
pub fn read(path: &Path) -> Option<Manifest> {
    let file = path.is_file().then(|| File::open(path).ok())??;
    let length = file.metadata().ok()?.len();
    let mut tail = vec![0; length.min(TAIL) as usize];
    file.read_exact_at(&mut tail, length.saturating_sub(TAIL)).ok()?;
    let manifest = &tail[memchr::memmem::rfind(&tail, MARK.as_bytes())? + MARK.len()..];
    serde_json::Deserializer::from_slice(manifest).into_iter().next()?.ok()
}
