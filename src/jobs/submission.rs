//! The matrices that a request brings with it or refers to.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{self, Seek, Write};

use sha2::{Digest, Sha256};
use strum::VariantArray;

use super::error::{Code, Error};
use super::fields::{Fields, given_twice};
use crate::factorize::Role;
use crate::formats::{NameFiles, ParsedMatrix, ReadOptions, Spool};
use crate::matrix::layout;
use crate::memory::Reservation;
use crate::parameters::Declared;
use crate::store::{MatrixInfo, Store};

/// What is known of each of a job's matrices.
pub type Inputs = BTreeMap<Role, MatrixInfo>;

pub enum Upload {
    File(Spool),
    /// A matrix that was written out in a JSON request, and so has been parsed already. The
    /// reservation covers the steps that remain, such as transposing it.
    Inline(Box<ParsedMatrix>, Reservation),
}

/// A request to `POST /jobs` or `POST /matrices`, whether it came as JSON, as a form or as a bare
/// file.
#[derive(Default)]
pub struct Submission {
    pub fields: Fields,
    pub(super) uploads: BTreeMap<Role, Upload>,
    pub(super) names: NameFiles,
}

impl Submission {
    pub fn new(fields: Fields) -> Self {
        Self { fields, ..Self::default() }
    }

    pub fn add(&mut self, role: Role, upload: Upload) -> Result<(), Error> {
        self.uploads.insert(role, upload).map_or(Ok(()), |_| Err(given_twice(role)))
    }

    /// The parts of a form that take a file with the labels of `matrix`.
    pub const NAME_PARTS: [&str; 2] = ["features", "barcodes"];

    /// `part` is one of [`Self::NAME_PARTS`].
    pub fn add_names(&mut self, part: &str, file: Spool) -> Result<(), Error> {
        let slot = if part == Self::NAME_PARTS[0] {
            &mut self.names.features
        } else {
            &mut self.names.barcodes
        };
        slot.replace(file).map_or(Ok(()), |_| Err(given_twice(part)))
    }

    /// A hash by which a repeated request is recognised. It depends on the parameters and the
    /// files' contents, and not on how they were sent. This reads every file.
    pub(super) fn digest(&mut self) -> io::Result<String> {
        struct Hashing(Sha256);
        impl Write for Hashing {
            fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
                self.0.update(bytes);
                Ok(bytes.len())
            }
            fn flush(&mut self) -> io::Result<()> {
                Ok(())
            }
        }
        let mut out = Hashing(Sha256::new());
        writeln!(out, "{}", self.fields.canonical())?;
        let NameFiles { features, barcodes } = &mut self.names;
        let mut files = Vec::from_iter(
            Self::NAME_PARTS
                .map(String::from)
                .into_iter()
                .zip([features.as_mut(), barcodes.as_mut()]),
        );
        for (role, upload) in &mut self.uploads {
            match upload {
                Upload::File(file) => files.push((role.to_string(), Some(file))),
                Upload::Inline(parsed, _) => {
                    writeln!(out, "{role}")?;
                    layout::write(&parsed.content, &mut out)?;
                }
            }
        }
        for (name, file) in files.into_iter().filter_map(|(name, file)| Some((name, file?))) {
            writeln!(out, "{name} {}", file.size()?)?;
            io::copy(&mut io::BufReader::with_capacity(1 << 18, &mut *file), &mut out)?;
            file.rewind()?;
        }
        Ok(out.0.finalize().iter().map(|byte| format!("{byte:02x}")).collect())
    }

    /// Takes every `<role>_id` out of the fields.
    pub(super) fn references(&mut self) -> Result<BTreeMap<Role, String>, Error> {
        let mut references = BTreeMap::new();
        for &role in Role::VARIANTS {
            self.fields.add_known_name(role);
            if let Some(id) = self.fields.text(&format!("{role}_id"))? {
                if self.uploads.contains_key(&role) {
                    let problem = format!("give `{role}` or `{role}_id`, not both");
                    return Err(Code::InvalidParameter.because(problem));
                }
                references.insert(role, id);
            }
        }
        Ok(references)
    }

    /// Takes the reading options out of the fields. They are refused unless there is something to
    /// read: an uploaded V, or a `source`.
    pub(super) fn read_options(&mut self, has_source: bool) -> Result<ReadOptions, Error> {
        let options = ReadOptions::read(&mut self.fields)?;
        if (!self.names.is_empty() || options != ReadOptions::default())
            && !self.uploads.contains_key(&Role::Matrix)
            && !has_source
        {
            return Err(Code::InvalidParameter.because(
                "reading options such as `transpose` and `features` apply to a `matrix` that comes \
                 with the request; give them when you upload it",
            ));
        }
        Ok(options)
    }
}

/// Finds the matrix that `<role>_id` names: by its own id, or by its role in a job, as in `<job
/// id>/w`.
pub(super) async fn resolve(
    store: &Store,
    role: impl Display,
    reference: &str,
) -> Result<MatrixInfo, Error> {
    let unknown = |problem: String| Code::UnknownMatrix.because(format!("`{role}_id`: {problem}"));
    if let Some((job, role @ ("w" | "h" | "statistics"))) = reference.split_once('/') {
        return match store.job_matrix(job, role).await? {
            Some(info) => Ok(info),
            None => Err(unknown(match store.job(job).await? {
                Some(_) if role == "statistics" => format!("job {job} has no statistics"),
                Some(found) => format!("job {job} is {} and has no factors", found.status),
                None => format!("there is no job {job:?}"),
            })),
        };
    }
    store.matrix(reference).await?.ok_or_else(|| {
        unknown(format!(
            "there is no matrix {reference:?}; give an id from POST /matrices, <job id>/w or <job id>/h"
        ))
    })
}
