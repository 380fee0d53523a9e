#[global_allocator]
static ALLOCATOR: nmf_service::Allocator = nmf_service::Allocator;

fn main() -> std::process::ExitCode {
    nmf_service::run()
}
