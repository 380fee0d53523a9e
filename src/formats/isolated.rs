//! Reads a file in a child process, with limits on its memory and its time.
//!
//! On a damaged file a library may allocate whatever a header claims, recurse without end or loop
//! for ever, and even a valid file may not fit in memory. None of that can be caught within a
//! process, and in the service's own it would end the running jobs too.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Seek, SeekFrom, Write};
use std::os::fd::AsFd;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Resource, Rlimit, setrlimit};
use serde::{Deserialize, Serialize};

use super::common::{
    Format, ParsedMatrix, ReadAs, ReadError, ReadErrorKind, ReadLimits, ReadOptions, ReadProgress,
    Spool,
};
use super::parse::parse;
use crate::matrix::layout;
use crate::warning::Warning;

/// The hidden subcommand of `nmf` that calls [`run_child`].
pub const SUBCOMMAND: &str = "read-isolated";

/// The environment variable that passes the request to the child. It names sheets and columns, and
/// so is not an argument, which every user of the machine could read.
const REQUEST: &str = "NMF_ISOLATED_REQUEST";

/// The memory that the child maps before it has read anything. Most of it is never touched.
const PROGRAM_BYTES: u64 = 64 << 20;
const BASE_SECONDS: u64 = 10;
const SLOWEST_BYTES_PER_SECOND: u64 = 20_000;

#[derive(Serialize, Deserialize)]
struct Request {
    format: Format,
    options: ReadOptions,
    room: ReadLimits,
    memory: u64,
    seconds: u64,
}

/// The first line of the child's reply, as JSON. On success, the matrix follows it.
type ReplyHeader = Result<(ReadAs, Vec<Warning>, Option<String>), ReadError>;

/// Reads the file in a child process that may use `memory` bytes. `overrun` is the fault to report
/// if the child dies, as it does when it exceeds its memory or its time.
pub fn read(
    file: Spool,
    format: Format,
    options: &ReadOptions,
    limits: &ReadLimits,
    memory: u64,
    overrun: ReadErrorKind,
) -> Result<ParsedMatrix, ReadError> {
    let file = limits.on_disk(file)?;
    let size = file.metadata()?.len();

    let seconds = BASE_SECONDS + size / SLOWEST_BYTES_PER_SECOND;
    let request =
        Request { format, options: options.clone(), room: limits.clone(), memory, seconds };
    // Unlike the path, this still leads to the running program after an upgrade has replaced it.
    let program = match cfg!(target_os = "linux") {
        true => "/proc/self/exe".into(),
        false => std::env::current_exe()?,
    };
    // The reply goes through a file and not a pipe, so that the two processes never hold the matrix
    // at once.
    let mut reply = limits.scratch_file()?;
    let position = file.try_clone()?;
    let child = Command::new(program)
        .arg(SUBCOMMAND)
        .env(REQUEST, serde_json::to_string(&request).map_err(io::Error::from)?)
        // The stacks of idle threads and the allocator's reserve would count against the memory
        // limit.
        .envs([("OPENBLAS_NUM_THREADS", "1"), ("MIMALLOC_ARENA_RESERVE", "32MiB")])
        .stdin(file)
        .stdout(reply.try_clone()?)
        .stderr(Stdio::null())
        .spawn()?;
    match wait_with_progress(child, position, size, &limits.progress)?.code() {
        Some(0) => {}
        Some(1) => return Err(io::Error::from(io::ErrorKind::StorageFull).into()),
        _ => {
            let damaged_or =
                if overrun == ReadErrorKind::Malformed { "is damaged, or " } else { "" };
            return Err(ReadError::new(
                overrun,
                format!(
                    "the {format} file {damaged_or}needs more than {} MB or {seconds} s to read",
                    memory >> 20
                ),
            ));
        }
    }
    reply.rewind()?;
    let mut line = String::new();
    BufReader::new(&reply).read_line(&mut line)?;
    let (read_as, warnings, first_negative) =
        serde_json::from_str::<ReplyHeader>(&line).map_err(io::Error::from)??;
    reply.seek(SeekFrom::Start(line.len() as u64))?;
    Ok(ParsedMatrix {
        content: layout::open(reply, &limits.scratch, false)?,
        read_as,
        warnings,
        first_negative,
    })
}

/// Kills the child when it is dropped, so that it never outlives the reading.
struct KillOnDrop(Child);

impl Drop for KillOnDrop {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// Waits for the `child` to exit, and meanwhile reports to `progress` how much of the `file` it has
/// read.
fn wait_with_progress(
    child: Child,
    mut file: File,
    size: u64,
    progress: &ReadProgress,
) -> io::Result<ExitStatus> {
    let KillOnDrop(child) = &mut KillOnDrop(child);
    let began = Instant::now();
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(status);
        }
        progress.check()?;
        // Some formats are not read in order, so the kernel's count of bytes read measures progress
        // better than the file position does.
        let counts =
            std::fs::read_to_string(format!("/proc/{}/io", child.id())).unwrap_or_default();
        let counted = counts.lines().find_map(|line| line.strip_prefix("rchar: ")?.parse().ok());
        let read: u64 = counted.or_else(|| file.stream_position().ok()).unwrap_or(0);
        progress.reach(read as f64 / size.max(1) as f64);
        std::thread::sleep((began.elapsed() / 20).min(Duration::from_millis(50)));
    }
}

/// The child's main function: reads the file on its standard input, and writes the reply to its
/// standard output. A bad file is reported in the reply, so an error here means that the reply
/// could not be written.
pub fn run_child() -> io::Result<()> {
    let request = std::env::var(REQUEST).map_err(io::Error::other)?;
    let Request { format, options, room: limits, memory, seconds } =
        serde_json::from_str(&request)?;
    for (resource, limit) in
        [(Resource::Data, memory + PROGRAM_BYTES), (Resource::Cpu, seconds), (Resource::Core, 0)]
    {
        // This fails only where a stricter limit is in force.
        let _ = setrlimit(resource, Rlimit { current: Some(limit), maximum: Some(limit) });
    }
    // The child dies with its parent. It might otherwise read on for minutes, for a reply that
    // nobody takes.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::set_parent_process_death_signal(Some(rustix::process::Signal::KILL));
    let mut file = File::from(io::stdin().as_fd().try_clone_to_owned()?);
    file.rewind()?;
    let parsed = parse(Spool::Disk(file), format, &options, &limits);
    let mut out = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    let header =
        parsed.as_ref().map(|parsed| (&parsed.read_as, &parsed.warnings, &parsed.first_negative));
    writeln!(out, "{}", serde_json::to_string(&header)?)?;
    parsed.map_or(Ok(()), |parsed| layout::write(&parsed.content, out).map(drop))
}
