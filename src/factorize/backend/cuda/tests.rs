//! The tests that need no GPU. The fits are tested in `tests/api/gpu/`.

use std::path::PathBuf;

use proptest::prelude::*;

use super::arguments::{KERNELS, SOURCES};
use super::footprint::Workload;
use crate::factorize::loss::Loss;
use crate::factorize::spec::{DataSize, Request};
use crate::gpu::Nvrtc;
use crate::testing::seeded;

/// Loads NVIDIA's real NVRTC, from the PyPI package that `make test` installs.
fn nvrtc(version: i32, folder: &str) -> Option<Nvrtc> {
    let pythons = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(".venv/lib").read_dir();
    let folders = pythons.into_iter().flatten().flatten();
    let folders = Vec::from_iter(
        folders.map(|python| python.path().join("site-packages/nvidia").join(folder)),
    );
    if !folders.iter().any(|folder| folder.exists()) {
        // Written directly, since the harness hides what a passing test prints.
        let notice = format!("SKIPPED NVRTC {version}: `make test` installs it, on Linux\n");
        std::io::Write::write_all(&mut std::io::stderr(), notice.as_bytes()).unwrap();
        return None;
    }
    Some(Nvrtc::load(&folders, version).unwrap())
}

#[test]
fn nvrtc_12_and_13_compile_the_kernels_for_old_new_and_unknown_cards() {
    for (version, folder) in [(12, "cuda_nvrtc/lib"), (13, "cu13/lib")] {
        let Some(nvrtc) = nvrtc(version, folder) else { continue };
        for (real, rank, capability) in [
            ("float", 20, 90),
            ("double", 20, 90),
            ("float", 4, 75),
            ("float", 128, 90),
            ("double", 8, 999),
        ] {
            let defines = [format!("REAL={real}"), format!("R={rank}")];
            let images = SOURCES.map(|text| nvrtc.compile(text, &defines, capability).unwrap());
            assert!(
                images.iter().all(|image| image.starts_with(b"\x7fELF") == (capability != 999))
            );
            let text = String::from_utf8_lossy(&images.concat()).into_owned();
            let entry = if capability == 999 { ".entry " } else { ".text." };
            assert!(KERNELS.iter().all(|kernel| text.contains(&format!("{entry}{kernel}"))));
        }
        let error = nvrtc.compile(SOURCES[0], &["R=4".into()], 90).unwrap_err();
        assert!(error.0.contains("\"REAL\" is undefined"), "{error}");
        assert!(nvrtc.compile(SOURCES[0], &[], 30).unwrap_err().0.contains("too old"));
    }
}

proptest! {
    #![proptest_config(seeded())]

    /// If this did not hold, a GPU would claim a task and never find room for it.
    #[test]
    fn a_card_with_the_least_memory_or_more_has_room_for_its_slots(
        (rows, cols, rank, runs) in (1..300_000_usize, 1..30_000_usize, 1..=128_usize, 1..300_usize),
        (density, spare) in (proptest::option::of(0.0..0.3), 1.0..20.0),
        [is_kl, is_wide, are_trials] in any::<[bool; 3]>(),
    ) {
        let entries = density.map(|density: f64| 1 + (density * (rows * cols) as f64) as usize);
        let size = DataSize { rows, cols, entries, bytes: 0, streamed: false, weighted: false, only_listed: false };
        let loss = if is_kl { Loss::Kl } else { Loss::Frobenius };
        let mut workload = Workload::new(&size, is_wide, &Request { loss, ..Request::at_rank(rank) }.planned());
        (workload.runs, workload.are_trials) = (runs, are_trials);
        for memory in [1.0, spare].map(|times| (times * workload.least_bytes() as f64) as u64) {
            let found = workload.footprint(memory);
            let most = if is_kl { 64 } else { 32 };
            prop_assert!((1..=runs.min(most)).contains(&found.slots));
            prop_assert!(found.matrix + found.batch + found.slots as u64 * found.run <= memory);
        }
    }
}
