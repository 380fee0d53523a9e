//! A zip or tar archive of one file, or of a 10x Genomics folder.

use std::io::{Read, Seek};

use zip::ZipArchive;

use super::common::{
    NameFiles, ReadError, ReadErrorKind, ReadLimits, Spool, damaged_archive, first_bytes,
};

/// The most members that are tried as a 10x matrix with label files beside it.
const MOST_MEMBERS: usize = 1000;

/// The file that was extracted from an archive, and decompressed.
pub struct Member {
    pub name: String,
    pub file: Spool,
    /// The label files that lie beside the matrix in a 10x folder.
    pub names: NameFiles,
}

pub enum Archive<'a> {
    Zip(ZipArchive<&'a mut Spool>),
    Tar(&'a mut Spool),
}

impl<'a> Archive<'a> {
    /// Opens a zip or tar archive. Returns `None` for any other file, and for formats such as .npz
    /// and .xlsx that are zip archives themselves.
    pub fn open(file: &'a mut Spool) -> Result<Option<Self>, ReadError> {
        let start = first_bytes(file)?;
        if is_tar(&start) {
            return Ok(Some(Self::Tar(file)));
        } else if !Self::may_begin(&start) {
            return Ok(None);
        }
        let mut zip = Self::Zip(ZipArchive::new(file).map_err(damaged_archive)?);
        let is_part = |name: &String| {
            name.ends_with(".npy") || ["xl/workbook.xml", "content.xml"].contains(&&**name)
        };
        Ok((!zip.names()?.iter().any(is_part)).then_some(zip))
    }

    /// Whether a file that begins with `start` may be an archive.
    pub fn may_begin(start: &[u8]) -> bool {
        is_tar(start) || start.starts_with(b"PK\x03\x04")
    }

    /// The names of the archive's regular files.
    fn names(&mut self) -> Result<Vec<String>, ReadError> {
        match self {
            Self::Zip(zip) => {
                let names = zip.file_names().filter_map(Result::ok).map(|name| name.to_string());
                Ok(names.filter(|name| !name.ends_with('/')).collect())
            }
            Self::Tar(file) => {
                file.rewind()?;
                let (mut tar, mut names) = (tar::Archive::new(&mut **file), Vec::new());
                for entry in tar.entries_with_seek()? {
                    names.extend(name_of(&entry?));
                }
                Ok(names)
            }
        }
    }

    fn extract(
        &mut self,
        name: &str,
        limits: &ReadLimits,
        spent: &mut u64,
    ) -> Result<Spool, ReadError> {
        let file = match self {
            Self::Zip(zip) => limits.spooled(zip.by_name(name).map_err(damaged_archive)?, spent)?,
            Self::Tar(file) => {
                file.rewind()?;
                let mut tar = tar::Archive::new(&mut **file);
                let mut entries = tar.entries_with_seek()?.map_while(Result::ok);
                let entry = entries.find(|entry| name_of(entry).as_deref() == Some(name));
                let entry = entry.ok_or_else(|| ReadError::malformed("the archive is damaged"))?;
                let (size, file) = (entry.size(), limits.spooled(entry, spent)?);
                if file.size()? < size {
                    return Err(ReadError::malformed("the archive is cut short"));
                }
                file
            }
        };
        Ok(limits.expand(file, spent)?.0)
    }

    /// Extracts the member that was `asked` for, or else the only one that can be a matrix.
    pub fn take(mut self, asked: Option<&str>, limits: &ReadLimits) -> Result<Member, ReadError> {
        let mut all = self.names()?;
        all.retain(|name| !is_clutter(name));
        let labels = |matrix: &str, kinds: &[&str]| {
            let (prefix, _) = matrix.rsplit_once("matrix.mtx")?;
            let is_wanted = |name: &&String| {
                let kind = name.strip_prefix(prefix).and_then(|rest| rest.split_once(".tsv"));
                kind.is_some_and(|(kind, _)| kinds.contains(&kind))
            };
            all.iter().find(is_wanted)
        };
        let beside =
            |matrix: &str| [labels(matrix, &["features", "genes"]), labels(matrix, &["barcodes"])];
        let of_labels =
            Vec::from_iter(all.iter().take(MOST_MEMBERS).flat_map(|name| beside(name)).flatten());
        let mut candidates = Vec::from_iter(all.iter().filter(|name| !of_labels.contains(name)));
        if asked.is_none() && candidates.len() > 1 {
            candidates.retain(|name| !is_documentation(name));
        }
        let shown = format!("{:?}", &candidates[..candidates.len().min(20)]);
        if let Some(asked) = asked {
            candidates.retain(|name| *name == asked || name.ends_with(&format!("/{asked}")));
        }
        let name = match candidates[..] {
            [only] => only,
            [] if asked.is_none() => {
                return Err(ReadError::malformed("the archive holds no file to read"));
            }
            _ => {
                return Err(ReadError::new(
                    ReadErrorKind::BadOption,
                    format!("set `member` to one of the archive's files: {shown}"),
                ));
            }
        };
        let spent = &mut 0;
        let mut extract = |name: &String| {
            self.extract(name, limits, spent)
                .map_err(|error| error.within(format_args!("{name:?}")))
        };
        let (file, [features, barcodes]) =
            (extract(name)?, beside(name).map(|name| name.map(&mut extract)));
        let names = NameFiles { features: features.transpose()?, barcodes: barcodes.transpose()? };
        Ok(Member { name: name.clone(), file, names })
    }
}

fn name_of(entry: &tar::Entry<impl Read>) -> Option<String> {
    let name = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
    entry.header().entry_type().is_file().then_some(name)
}

fn base_name(path: &str) -> String {
    path.rsplit(['/', '\\']).next().unwrap_or(path).to_lowercase()
}

/// Whether this is one of the hidden files that macOS and Windows add to a folder.
fn is_clutter(path: &str) -> bool {
    let name = base_name(path);
    path.contains("__MACOSX")
        || name.starts_with('.')
        || ["thumbs.db", "desktop.ini"].contains(&&*name)
}

fn is_documentation(path: &str) -> bool {
    let name = base_name(path);
    ["readme", "license", "licence", "citation", "md5sum"]
        .iter()
        .any(|start| name.starts_with(start))
        || [".md", ".pdf", ".html", ".md5"].iter().any(|end| name.ends_with(end))
}

fn is_tar(start: &[u8]) -> bool {
    start.get(257..262) == Some(b"ustar") && start.contains(&0)
}
