//! Reads uploads off the async threads, within the memory that the running jobs leave.

use super::error::{Code, Error};
use super::submission::Upload;
use crate::blocking::spawn_cancellable;
use crate::factorize::Role;
use crate::formats::{
    NameFiles, Opened, ParsedMatrix, ReadError, ReadErrorKind, ReadLimits, ReadOptions,
};
use crate::matrix::{Labelled, Matrix};
use crate::memory::{Budget, Reservation};
use crate::store::MatrixInfo;
use crate::warning::Warning;

/// Reading begins once this much memory is free, even if the file may need more.
const LEAST_TO_READ: u64 = 16 << 20;

#[derive(Clone)]
pub struct Reader {
    pub limits: ReadLimits,
    pub memory: Budget,
    /// Whether this reads a job's `source`. That may take hours, so requests must not wait for the
    /// memory that it holds.
    pub is_for_job: bool,
}

/// An upload that has been read, with the reservation of the memory that it takes until it is
/// stored.
pub(super) struct LoadedUpload {
    pub info: MatrixInfo,
    pub content: Labelled,
    pub reservation: Reservation,
}

impl Reader {
    /// Reserves memory for a step of a request, which `what` names in the error. Other requests
    /// wait for this memory, so the caller must reserve all that it needs at once, or they could
    /// deadlock.
    pub async fn reserve(&self, bytes: u64, what: &str) -> Result<Reservation, Error> {
        self.memory.wait_for(bytes..=bytes).await.ok_or_else(|| {
            let cause = format!("{what} needs {} MB", bytes.div_ceil(1 << 20));
            match bytes > self.memory.largest() {
                true => Code::TooLarge.because(format!(
                    "{cause}, and the service has {} MB for that; give it more memory",
                    self.memory.largest() >> 20
                )),
                false => busy(&cause),
            }
        })
    }

    /// Reserves as much of the `wanted` memory as is free, and runs `work` with that as its limit.
    pub(super) async fn with_memory<T: Send + 'static>(
        &self,
        wanted: u64,
        work: impl FnOnce(&mut ReadLimits) -> Result<T, ReadError> + Send + 'static,
    ) -> Result<(T, Reservation), Error> {
        let reservation = self.memory.wait_for(wanted.min(LEAST_TO_READ)..=wanted).await;
        let reservation = reservation.ok_or_else(|| busy("reading the file needs memory"))?;
        let reservation = if self.is_for_job { reservation.lasting() } else { reservation };
        let (mut limits, memory) = (self.limits.clone(), reservation.bytes);
        limits.memory = memory;
        match spawn_cancellable(move || (work(&mut limits), reservation)).await? {
            (Ok(done), reservation) => Ok((done, reservation)),
            (Err(error), _) if error.fault == ReadErrorKind::NoMemory => {
                // If it failed with all the memory that it wanted, trying again later would not
                // help.
                let had = if memory == wanted { self.memory.total } else { memory };
                Err(self.out_of_memory(error.message, had))
            }
            (Err(error), _) => Err(error.into()),
        }
    }

    /// The error for something that did not fit in `memory`. If that was nearly all there is, the
    /// file is too large. Otherwise the service is only busy, and the client may try again.
    fn out_of_memory(&self, cause: String, memory: u64) -> Error {
        if memory < self.memory.total - self.memory.total / 8 {
            busy(&cause)
        } else {
            Code::TooLarge.because(format!(
                "{cause}; send a sparse or binary format, or give the service more memory"
            ))
        }
    }

    /// Reads one upload. The reading `options` and the label files in `names` apply only to V, and
    /// are ignored for any other role.
    pub(super) async fn read(
        &self,
        role: Role,
        upload: Upload,
        options: &ReadOptions,
        names: &mut NameFiles,
    ) -> Result<LoadedUpload, Error> {
        let (options, mut names) = if role == Role::Matrix {
            (options.clone(), std::mem::take(names))
        } else {
            Default::default()
        };
        let (parsed, reservation) = match upload {
            Upload::Inline(parsed, reservation) => {
                let limits = self.limits.clone();
                let finished = spawn_cancellable(move || {
                    parsed.finished(&options, names, &limits).map(with_info)
                });
                (finished.await?.map_err(|error| error.within(role))?, reservation)
            }
            Upload::File(mut file) => {
                let (given, bytes) =
                    (options.clone(), Opened::bytes_to_open(&mut file, &mut names)?);
                let open = move |limits: &mut ReadLimits| {
                    Opened::new(file, names, &given, limits).map_err(|error| error.within(role))
                };
                let (file, _) = self.with_memory(bytes, open).await?;
                self.with_memory(file.worst_case_bytes(), move |limits| {
                    let parsed = file.read(&options, limits, limits.memory, role == Role::Matrix);
                    parsed.map(with_info).map_err(|error| error.within(role))
                })
                .await?
            }
        };
        self.finish_upload(role, parsed, reservation)
    }

    /// Completes the description of a parsed matrix, and replaces the `reservation` under which it
    /// was read by one for the memory that it takes now.
    fn finish_upload(
        &self,
        role: Role,
        (parsed, info): (ParsedMatrix, MatrixInfo),
        reservation: Reservation,
    ) -> Result<LoadedUpload, Error> {
        let ParsedMatrix { content, read_as, warnings, first_negative } = parsed;
        let mut info = MatrixInfo { read_as: Some(read_as), warnings, ..info };
        if !info.sum.is_finite() {
            return Err(Code::InvalidMatrix
                .because(format!("{role}: the entries are too large to add up; rescale them")));
        }
        if let Some(place) = &mut info.first_negative {
            *place = first_negative.unwrap_or_else(|| place.clone());
            info.warnings.push(Warning::new(
                NEGATIVE_ENTRIES,
                format!("{place} is negative, which a job takes only with `uncertainty`, negatives=keep or model=semi"),
            ));
        }
        let held = if matches!(content.matrix, Matrix::Streamed(_)) { 0 } else { info.bytes };
        let kept = self.memory.reserve(held + info.label_bytes);
        drop(reservation);
        Ok(LoadedUpload { reservation: kept, info, content })
    }
}

fn with_info(parsed: ParsedMatrix) -> (ParsedMatrix, MatrixInfo) {
    let info = MatrixInfo::of(&parsed.content);
    (parsed, info)
}

fn busy(cause: &str) -> Error {
    Code::Unavailable.because(format!(
        "{cause}, and running jobs or other requests hold the rest of the memory; try again later"
    ))
}

/// The code of the warning about negative entries. It is shown for an uploaded matrix but not for a
/// job, since a job that has been accepted allows them.
pub(super) const NEGATIVE_ENTRIES: &str = "negative_entries";
