// Fits allocate and free arrays of many megabytes. This allocator reuses their pages, where the
// system's returns them and has each faulted in again.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    nmf_service::run()
}
