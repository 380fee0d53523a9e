//! `nmf devices`: finding the libraries, and the self-check.

use std::fs;
use std::os::unix::fs::symlink;
use std::process::Command;

use serde_json::json;

use super::{Cuda, EMULATOR};
use crate::support::{Server, nmf};

fn said_by(mut command: Command, variables: &[(&str, &str)]) -> String {
    let output = command.envs(variables.iter().copied()).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn devices(cuda: &Cuda, more: &[(&str, &str)]) -> String {
    said_by(nmf(&["devices"]), &cuda.variables(more))
}

#[test]
fn a_sound_gpu_passes_its_self_check() {
    let said = devices(&Cuda::any(), &[]);
    assert!(said.starts_with("GPU 0: ") && said.ends_with("it passed its self-check\n"), "{said}");
}

#[test]
fn the_self_check_notices_if_any_one_kernel_does_nothing() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/src/factorize/backend/cuda/kernels");
    let source = String::from_iter(
        fs::read_dir(folder).unwrap().map(|file| fs::read_to_string(file.unwrap().path()).unwrap()),
    );
    let kernels =
        source.lines().filter_map(|line| Some(line.strip_prefix("KERNEL(")?.split_once(',')?.0));
    let (cuda, kernels) = (Cuda::emulated(), Vec::from_iter(kernels.chain(["gemm"])));
    assert!(kernels.len() > 10);
    for kernel in kernels {
        let said = devices(&cuda, &[("EMULATOR_SKIP", kernel)]);
        assert!(said.contains("not used, as it failed its self-check"), "{kernel}: {said}");
    }
}

#[test]
fn it_says_why_there_is_none() {
    let cuda = Cuda::emulated();
    for (variable, why) in [
        (("NMF_GPUS", "none"), "no GPU: NMF_GPUS is none"),
        (("NMF_GPUS", "3"), "GPU 3: not used, as it could not be opened: the driver shows only 1"),
        (("EMULATOR_GPUS", "0"), "no GPU: no CUDA-capable device"),
        (("EMULATOR_VERSION", "11080"), "driver is for CUDA 11; update it"),
        (("NMF_GPU_MEMORY_BYTES", "1000000"), "needs more than its 0 MB"),
    ] {
        let said = devices(&cuda, &[variable]);
        assert!(said.contains(why), "{said}");
    }
    let wrong = nmf(&["devices"]).env("NMF_GPUS", "first").output().unwrap();
    assert!(String::from_utf8_lossy(&wrong.stderr).contains("all, none, or numbers"));
}

#[test]
fn without_a_gpu_auto_takes_the_cpu_and_gpu_is_refused() {
    let server = Server::with(&[("NMF_GPUS", "none")]);
    let request = |device| json!({"matrix": [[1, 2], [3, 4]], "rank": 1, "device": device});
    assert_eq!(server.succeed(&request("auto"))["result"]["device"], "cpu");
    server.post("/jobs", request("gpu").to_string()).expect_problem(
        422,
        "no_gpu",
        "NMF_GPUS is none",
    );
}

#[test]
fn the_packages_beside_a_wheels_binary_are_found_in_a_version_that_the_driver_runs() {
    let (cuda, environment) =
        (Cuda::emulated(), tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap());
    let packages = environment.path().join("lib/python3.12/site-packages");
    let make = |path: &str| {
        let path = packages.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        path
    };
    for library in ["nvidia/cublas/lib/libcublas.so.12", "nvidia/cuda_nvrtc/lib/libnvrtc.so.12"] {
        symlink(format!("{}/emulator.so", *EMULATOR), make(library)).unwrap();
    }
    // This would come first, and is a library without the functions of cuBLAS.
    let maps = fs::read_to_string("/proc/self/maps").unwrap();
    let libc = maps.split_whitespace().find(|word| word.contains("/libc.so")).unwrap();
    symlink(libc, make("nvidia/cu13/lib/libcublas.so.13")).unwrap();
    for binary in ["nmf_service.scripts/nmf", "../../../bin/nmf"] {
        fs::hard_link(env!("CARGO_BIN_EXE_nmf"), make(binary)).unwrap();
        let mut command = Command::new(make(binary));
        command.arg("devices");
        let said = said_by(
            command,
            &cuda.variables(&[("NMF_CUDA_PATH", ""), ("EMULATOR_VERSION", "12040")]),
        );
        assert!(said.contains("passed its self-check"), "{binary}: {said}");
    }
}
