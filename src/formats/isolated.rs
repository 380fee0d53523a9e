//! Reads a file in a process of its own, with limits on its memory and its time.
//!
//! On a damaged file a library may allocate whatever a header claims, recurse without end or loop
//! for ever, and a sound file may not fit in memory. None of that can be caught within a process,
//! and it would take the running jobs down.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Seek, SeekFrom, Write};
use std::os::fd::AsFd;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Resource, Rlimit, setrlimit};
use serde::{Deserialize, Serialize};

use super::common::{Fault, Format, ReadAs, ReadError, ReadOptions, Reading, Room, Spool, Watch};
use super::parse::parse;
use crate::matrix::layout;
use crate::warning::Warning;

/// The hidden subcommand of `nmf` that calls [`run_child`].
pub const SUBCOMMAND: &str = "read-isolated";

/// The request names sheets and columns, and any user can read a process's arguments.
const REQUEST: &str = "NMF_ISOLATED_REQUEST";

/// What the program takes before it has read anything, most of it never touched.
const PROGRAM_BYTES: u64 = 64 << 20;
const BASE_SECONDS: u64 = 10;
const SLOWEST_BYTES_PER_SECOND: u64 = 20_000;

#[derive(Serialize, Deserialize)]
struct Request {
    format: Format,
    options: ReadOptions,
    room: Room,
    memory: u64,
    seconds: u64,
}

/// The first line of an answer. The matrix follows it.
type ReplyHeader = Result<(ReadAs, Vec<Warning>, Option<String>), ReadError>;

/// `overrun` is the fault if the reader does not finish within `memory`.
pub fn read(
    file: Spool,
    format: Format,
    options: &ReadOptions,
    room: &Room,
    memory: u64,
    overrun: Fault,
) -> Result<Reading, ReadError> {
    let file = room.on_disk(file)?;
    let size = file.metadata()?.len();

    let seconds = BASE_SECONDS + size / SLOWEST_BYTES_PER_SECOND;
    let request = Request { format, options: options.clone(), room: room.clone(), memory, seconds };
    // Unlike the path, this still leads to the running program after an upgrade has replaced it.
    let program = match cfg!(target_os = "linux") {
        true => "/proc/self/exe".into(),
        false => std::env::current_exe()?,
    };
    // Through a file, so that the two processes never hold the matrix at once.
    let mut reply = room.scratch_file()?;
    let position = file.try_clone()?;
    let child = Command::new(program)
        .arg(SUBCOMMAND)
        .env(REQUEST, serde_json::to_string(&request).map_err(io::Error::from)?)
        // Threads and reservations that are never used would count against the limit.
        .envs([("OPENBLAS_NUM_THREADS", "1"), ("MIMALLOC_ARENA_RESERVE", "32MiB")])
        .stdin(file)
        .stdout(reply.try_clone()?)
        .stderr(Stdio::null())
        .spawn()?;
    match wait_with_progress(child, position, size, &room.watch)?.code() {
        Some(0) => {}
        Some(1) => return Err(io::Error::from(io::ErrorKind::StorageFull).into()),
        _ => {
            let damaged_or = if overrun == Fault::Malformed { "is damaged, or " } else { "" };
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
    Ok(Reading {
        content: layout::open(reply, &room.scratch, false)?,
        read_as,
        warnings,
        first_negative,
    })
}

/// Ends the process however its reading ends.
struct KillOnDrop(Child);

impl Drop for KillOnDrop {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// Waits for the `child`, which reads a `file` of this `size`.
fn wait_with_progress(
    child: Child,
    mut file: File,
    size: u64,
    watch: &Watch,
) -> io::Result<ExitStatus> {
    let KillOnDrop(child) = &mut KillOnDrop(child);
    let began = Instant::now();
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(status);
        }
        watch.check()?;
        // Some formats are not read in order, so what the system has counted says more than the
        // position does.
        let counts =
            std::fs::read_to_string(format!("/proc/{}/io", child.id())).unwrap_or_default();
        let counted = counts.lines().find_map(|line| line.strip_prefix("rchar: ")?.parse().ok());
        let read: u64 = counted.or_else(|| file.stream_position().ok()).unwrap_or(0);
        watch.reach(read as f64 / size.max(1) as f64);
        std::thread::sleep((began.elapsed() / 20).min(Duration::from_millis(50)));
    }
}

/// The other process: reads the file that is its standard input. It fails only if it cannot write.
pub fn run_child() -> io::Result<()> {
    let request = std::env::var(REQUEST).map_err(io::Error::other)?;
    let Request { format, options, room, memory, seconds } = serde_json::from_str(&request)?;
    for (resource, limit) in
        [(Resource::Data, memory + PROGRAM_BYTES), (Resource::Cpu, seconds), (Resource::Core, 0)]
    {
        // This fails only where a stricter limit is in force.
        let _ = setrlimit(resource, Rlimit { current: Some(limit), maximum: Some(limit) });
    }
    // Nobody would take the answer, and a large file takes minutes.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::set_parent_process_death_signal(Some(rustix::process::Signal::KILL));
    let mut file = File::from(io::stdin().as_fd().try_clone_to_owned()?);
    file.rewind()?;
    let reading = parse(Spool::Disk(file), format, &options, &room);
    let mut out = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    let header = reading
        .as_ref()
        .map(|reading| (&reading.read_as, &reading.warnings, &reading.first_negative));
    writeln!(out, "{}", serde_json::to_string(&header)?)?;
    reading.map_or(Ok(()), |reading| layout::write(&reading.content, out).map(drop))
}
